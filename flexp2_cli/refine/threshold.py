"""A detector stores readings below its threshold as nothing. Such a zero is a bound, not a measurement (equation 3)."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.compiled import step

_ENOUGH_BLIPS = 20  # for three of them to lie below the quantile
_ENOUGH_READINGS = 50  # for the smallest of them to lie at the threshold
_LOW_BLIP = 0.15  # quantile; the very lowest are those from which a blank was subtracted
_MILLS = 2.2, 3.8  # the ratio is about d² / (d + 3.8), where d is 2.2 less the threshold's height in deviations


def find_thresholds(counts: Sequence[np.ndarray], usual: float | None = None) -> np.ndarray:
    """K. A run that has too few readings to show its own takes the `usual` one, or that of the others."""
    thresholds, is_sure = map(np.array, zip(*map(_threshold, counts), strict=True))
    if usual is None:
        usual = float(np.median(thresholds[is_sure]) if is_sure.any() else thresholds.min())
    thresholds = np.where(is_sure, thresholds, np.minimum(thresholds, usual))
    return np.where(np.isfinite(thresholds), thresholds, 0.0)


def _threshold(counts: np.ndarray) -> tuple[float, bool]:
    """Noise that just gets over the threshold makes lone blips. Unlike the smallest reading, they still show it
    after a blank has been subtracted.
    """
    stored = counts != 0
    if stored.all() or (counts < 0).any():
        return 0.0, True
    blips = counts[1:-1][stored[1:-1] & ~stored[:-2] & ~stored[2:]]
    if len(blips) >= _ENOUGH_BLIPS:
        return float(np.quantile(blips, _LOW_BLIP)), True
    return float(counts[stored].min(initial=np.inf)), bool(stored.sum() >= _ENOUGH_READINGS)


@step
def below_threshold(level: float, threshold: float, deviation: float) -> tuple[float, float]:
    """The expected residual of a reading that was stored as zero, and the share of its weight that is left.

    The first is the inverse Mills ratio, to within 0.15 deviations; the second is its slope. No count is negative.
    """
    depth = max(np.float32(_MILLS[0]) - (threshold - level) / deviation, np.float32(0))
    ratio = depth / (depth + np.float32(_MILLS[1]))
    shortfall = deviation * depth * ratio
    share = max(ratio * (np.float32(2) - ratio), np.float32(shortfall >= level) * (depth > 1))
    return max(-shortfall, -level), share  # type: ignore[return-value]  # single precision keeps the loops vectorised
