"""Many small nonnegative least-squares problems."""

import numpy as np

from flexp2_cli.compiled import kernel


def solve_nonnegative(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    """For each row of `values`, in place, by coordinate descent."""
    _descend(np.ascontiguousarray(grams), np.ascontiguousarray(cross), values)  # another layout would compile again


@kernel
def _descend(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    rank = values.shape[1]
    for i in range(len(values)):
        for _ in range(200):
            gain = 0.0
            for r in range(rank):
                slope, before = cross[i, r], values[i, r]
                for j in range(rank):
                    slope -= grams[i, r, j] * values[i, j]
                values[i, r] = max(before + slope / grams[i, r, r], 0.0) if grams[i, r, r] > 0 else 0.0
                gain += (values[i, r] - before) ** 2 * grams[i, r, r]
            if gain < 1e-4:  # in units of the noise variance
                break
