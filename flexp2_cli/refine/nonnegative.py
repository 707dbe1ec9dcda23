"""Small nonnegative least-squares problems, by the active-set method of Lawson and Hanson."""

import numpy as np

from flexp2_cli.compiled import kernel

_NO_GAIN = 1e-4  # chi-square; an unknown that promises less stays at zero
_RIDGE = 3e-6  # of a diagonal: added to it, a Gram matrix from single precision stays positive definite


@kernel
def solve_nonnegative(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    """Each row of `values` in place, starting from its positive entries. An entry without curvature becomes zero."""
    rank = values.shape[1]
    chosen, root, trial = np.zeros(rank, np.int64), np.zeros((rank, rank)), np.zeros(rank)
    for i in range(len(values)):
        size = 0
        for r in range(rank):
            if values[i, r] > 0 and grams[i, r, r] > 0:
                chosen[size] = r
                size += 1
            else:
                values[i, r] = 0.0
        for _ in range(3 * rank):
            for a in range(size):  # Cholesky, with the forward substitution
                total = cross[i, chosen[a]]
                for b in range(a + 1):
                    entry = grams[i, chosen[a], chosen[b]]
                    least = _RIDGE * entry
                    for p in range(b):
                        entry -= root[a, p] * root[b, p]
                    root[a, b] = entry * root[b, b] if b < a else 1 / np.sqrt(max(entry + least, least))
                    total -= root[a, b] * trial[b] * (b < a)
                trial[a] = total * root[a, a]
            share, blocked = 1.0, -1
            for a in range(size - 1, -1, -1):
                for b in range(a + 1, size):
                    trial[a] -= root[b, a] * trial[b]
                trial[a] *= root[a, a]
                if trial[a] < 0 and values[i, chosen[a]] < share * (values[i, chosen[a]] - trial[a]):
                    share, blocked = values[i, chosen[a]] / (values[i, chosen[a]] - trial[a]), a
            for a in range(size):
                values[i, chosen[a]] = max(values[i, chosen[a]] + share * (trial[a] - values[i, chosen[a]]), 0.0)
            if blocked >= 0:
                size -= 1
                values[i, chosen[blocked]], chosen[blocked] = 0.0, chosen[size]
                continue
            best, most = -1, _NO_GAIN
            for r in range(rank):
                if values[i, r] == 0 and grams[i, r, r] > 0:
                    slope, is_out = cross[i, r], True
                    for a in range(size):
                        slope -= grams[i, r, chosen[a]] * values[i, chosen[a]]
                        is_out &= chosen[a] != r
                    if is_out and slope > 0 and slope * slope > most * grams[i, r, r]:
                        best, most = r, slope * slope / grams[i, r, r]
            if best < 0:
                break
            chosen[size] = best
            size += 1
