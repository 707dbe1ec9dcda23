"""The detector's noise, measured without a model of the peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_POINTS = 30_000


class Noise(NamedTuple):
    """A reading of x counts has variance `floor + gain * x`: electronic noise plus ion counting."""

    floor: float
    gain: float


def estimate_noise(counts: Sequence[np.ndarray]) -> Noise:
    """From fourth differences along time, which a smooth peak hardly has, against the level around them."""
    filled = sum(int(np.count_nonzero(one != 0)) for one in counts)
    stride = 1 + filled // _MOST_POINTS
    levels, squares = _differences(counts, stride)
    positive = np.concatenate([some[some > 0] for some in (one[k % stride :: stride] for k, one in enumerate(counts))])
    if not len(positive):
        return Noise(float(squares.mean()) if squares.any() else 1.0, 0.0)
    # A zero may stand for anything up to the threshold, and no reading is better than single precision.
    # The more zeros there are, the more of the readings lie just above that threshold.
    zeros = 1 - filled / sum(one.size for one in counts)
    least = max((np.quantile(positive, 0.3 * zeros) / 2) ** 2 * (zeros > 0), (1e-6 * positive.max()) ** 2)
    if len(levels) < 20:
        return Noise(float(max(least, (1e-3 * positive.max()) ** 2)), 0.0)
    level, variance = _binned(levels, squares)
    floor = max(variance[0], least)
    above = (level > 5 * np.sqrt(floor)) & (level > 2 * level[0])
    # The lower quartile, as the curvature of tall peaks can only add to the differences.
    gain = np.quantile(variance[above] / level[above], 0.25) if above.any() else 0.0
    return Noise(float(max(floor - gain * max(level[0], 0), least, 0.5 * floor)), float(gain))


def _differences(counts: Sequence[np.ndarray], stride: int) -> tuple[np.ndarray, np.ndarray]:
    levels, squares = [np.zeros(0)], [np.zeros(0)]
    for k, one in enumerate(counts):
        if len(one) >= 5:
            a, b, c, d, e = (one[i + k % stride : len(one) - 4 + i : stride] for i in range(5))
            level = (a + e + 2 * (b + c + d)) / 8
            seen = level != 0
            levels.append(level[seen])
            squares.append((a + e - 4 * (b + d) + 6 * c)[seen].astype(np.float64) ** 2 / 70)
    return np.concatenate(levels), np.concatenate(squares)


def _binned(levels: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean level and variance in bins a factor of two wide. The lowest bin holds a fifth of the points or more."""
    lowest = max(np.quantile(levels, 0.2), np.quantile(np.abs(levels), 0.2))
    for _ in range(3):  # a bin narrower than the noise would pick the readings that happen to be quiet
        lowest = max(lowest, 1.5 * np.sqrt(squares[levels <= lowest].mean()))
    bins = np.ceil(np.log2(np.maximum(levels / lowest, 1))).astype(np.intp)
    sizes = np.bincount(bins)
    kept = sizes >= min(30, sizes[0])
    return np.bincount(bins, levels)[kept] / sizes[kept], np.bincount(bins, squares)[kept] / sizes[kept]
