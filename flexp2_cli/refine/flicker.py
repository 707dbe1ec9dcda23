"""An ion at the edge of a channel, or one that the instrument's peak picking drops, comes and goes between scans."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.readings import Readings
from flexp2_cli.tuning import FLICKER_JUMP

_AT_ITS_TOP = 1.5  # the next reading is at most this much higher
FLICKERING = np.float32(0.01)  # how usable such readings are
_DROPPED = np.float32(1e-6)  # and the zeros between them, which say nothing of the ion's height


@kernel
def discount_flicker(readings: Readings, reach: int) -> None:
    """In place, the readings within `reach` scans of such a jump become hardly usable, but for the spectrum."""
    counts, usable, offsets = readings.counts, readings.usable, readings.offsets
    for k in range(len(offsets) - 1):
        first, last = offsets[k], offsets[k + 1] - 1
        for t in range(first + 1, last if readings.thresholds[k] > 0 else 0):
            least = FLICKER_JUMP * max(readings.thresholds[k], np.sqrt(readings.floors[k]))
            for c in range(counts.shape[1]):
                before, value, after = counts[t - 1, c], counts[t, c], counts[t + 1, c]
                if value > least and min(before, after) == 0 and max(before, after) < _AT_ITS_TOP * value:
                    for near in range(max(t - reach, first), min(t + reach, last) + 1):
                        usable[near, c] = min(usable[near, c], FLICKERING if counts[near, c] else _DROPPED)
