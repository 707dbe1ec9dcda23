"""Many small nonnegative least-squares problems."""

import numpy as np

from flexp2_cli.compiled import kernel

_MOST_SWEEPS = 200
_NO_GAIN = 1e-4  # chi-square


def solve_nonnegative(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    """For each row of `values`, in place, by coordinate descent."""
    _descend(np.ascontiguousarray(grams), np.ascontiguousarray(cross), values)  # another layout would compile again


@kernel
def _descend(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    rank = values.shape[1]
    for i in range(len(values)):
        for _ in range(_MOST_SWEEPS):
            gain = 0.0
            for r in range(rank):
                slope, before = cross[i, r], values[i, r]
                for j in range(rank):
                    slope -= grams[i, r, j] * values[i, j]
                values[i, r] = max(before + slope / grams[i, r, r], 0.0) if grams[i, r, r] > 0 else 0.0
                gain += (values[i, r] - before) ** 2 * grams[i, r, r]
            if gain < _NO_GAIN:
                break


def nonnegative_solution(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Of a single problem."""
    values = np.zeros((1, len(cross)))
    solve_nonnegative(gram[None], cross[None], values)
    return values[0]
