"""An ion at the edge of a channel, or one that the instrument's peak picking drops, comes and goes between scans."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.readings import Readings

_JUMP = 15.0  # thresholds or standard deviations; no peak gets from nothing to such a top in one scan
_AT_ITS_TOP = 1.5  # the next reading is at most this much higher
_REACH = 3  # scans
_WEIGHT = 0.01


@kernel
def discount_flicker(readings: Readings) -> None:
    """In place, the readings around such a jump become hardly usable. They still add to the spectrum."""
    counts, usable, offsets = readings.counts, readings.usable, readings.offsets
    for k in range(len(offsets) - 1):
        first, last = offsets[k], offsets[k + 1] - 1
        for t in range(first + 1, last if readings.thresholds[first] > 0 else 0):
            least = _JUMP * max(readings.thresholds[t], np.sqrt(readings.floors[t]))
            for c in range(counts.shape[1]):
                before, value, after = counts[t - 1, c], counts[t, c], counts[t + 1, c]
                if value > least and min(before, after) == 0 and max(before, after) < _AT_ITS_TOP * value:
                    for near in range(max(t - _REACH, first), min(t + _REACH, last) + 1):
                        usable[near, c] = min(usable[near, c], _WEIGHT)


def unsteadiness(
    readings: Readings,
    scans: np.ndarray,
    ions: np.ndarray,
    residuals: np.ndarray,
    noise_and_weights: tuple[np.ndarray, np.ndarray],
    profile: np.ndarray,
    spectrum: np.ndarray,
) -> np.ndarray:
    """Per ion: the variance of its intensity in a component from scan to scan, beyond the detector's noise.

    The other arguments hold only these scans and ions.
    """
    usable, counts = (values.take(ions, axis=1)[scans] for values in (readings.usable, readings.counts))
    noise, weights = (values[1:-1] for values in noise_and_weights)
    excess, squares = np.diff(residuals, 2, axis=0) ** 2 / 6 - 2 * noise * usable[1:-1] ** 2, profile[1:-1] ** 2
    rough = np.maximum(squares @ (weights * excess), 0) + 2 * readings.channel_floors[ions] * (squares @ weights)
    # A profile can follow the jumps of its only ion, and leave no residual.
    flickering = (counts * (usable == np.float32(_WEIGHT))).sum(0) / (np.abs(counts).sum(0) + 1e-30)
    return rough / (squares**2 @ weights + 1e-30) + (flickering * spectrum) ** 2
