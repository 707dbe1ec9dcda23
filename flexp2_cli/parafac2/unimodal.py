"""The nearest nonnegative profile with one maximum (Stout, 2008)."""

import numpy as np

from flexp2_cli.compiled import kernel, step


@step
def _fit_rising(values: np.ndarray, count: int, fitted: np.ndarray, gains: np.ndarray) -> None:
    """Pool adjacent violators over the first `count` values. gains[i] is the squared length of the fit to i values."""
    sums = np.zeros(count + 1)
    ends = np.zeros(count + 1, np.int64)
    blocks = 0
    gains[0] = 0.0
    for t in range(count):
        blocks += 1
        sums[blocks], ends[blocks] = values[t], t + 1
        while blocks > 1:
            size, previous_size = t + 1 - ends[blocks - 1], ends[blocks - 1] - ends[blocks - 2]
            if sums[blocks - 1] * size < sums[blocks] * previous_size:
                break
            blocks -= 1
            sums[blocks], ends[blocks] = sums[blocks] + sums[blocks + 1], t + 1
        gains[t + 1] = gains[ends[blocks - 1]] + max(sums[blocks], 0.0) ** 2 / (t + 1 - ends[blocks - 1])
    for block in range(1, blocks + 1):
        for t in range(ends[block - 1], ends[block]):
            fitted[t] = max(sums[block], 0.0) / (ends[block] - ends[block - 1])


@kernel
def make_unimodal(values: np.ndarray) -> None:
    """Replace `values` by their least-squares unimodal, nonnegative fit."""
    size = len(values)
    backwards, fitted = np.zeros(size), np.zeros(size)
    rising, falling = np.zeros(size + 1), np.zeros(size + 1)
    for t in range(size):
        backwards[t] = values[size - 1 - t]
    _fit_rising(values, size, fitted, rising)
    _fit_rising(backwards, size, fitted, falling)
    split = size
    for t in range(size):
        if rising[t] + falling[size - t] > rising[split] + falling[size - split]:
            split = t
    _fit_rising(values, split, values, rising)
    _fit_rising(backwards, size - split, fitted, falling)
    for t in range(split, size):
        values[t] = fitted[size - 1 - t]
