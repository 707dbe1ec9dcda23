"""Finding the intensity at which a detector clipped."""

import math

import numpy as np

from flexp2_cli.readers.runs.scans import Block

_MAX_REMEMBERED = 100_000
_LOWEST_WHOLE_CEILING = 1000  # below this, whole counts tie by chance


class CeilingWatch:
    """Remembers where a run's highest intensity occurs."""

    def __init__(self) -> None:
        self.highest = 0.0
        self.times = np.empty(0)
        self.masses = np.empty(0)

    def add(self, block: Block) -> None:
        highest = block.intensities.max(initial=0)
        if highest <= 0 or highest < self.highest:
            return
        if highest > self.highest:
            self.highest, self.times, self.masses = float(highest), np.empty(0), np.empty(0)
        points = np.flatnonzero(block.intensities == highest)[: _MAX_REMEMBERED - len(self.times)]
        self.times = np.append(self.times, block.times[np.searchsorted(np.cumsum(block.sizes), points, "right")])
        self.masses = np.append(self.masses, np.rint(block.masses[points]))

    def ceiling(self, scan_times: np.ndarray) -> float | None:
        """The highest intensity, if it is a limit. An ordinary apex may tie in two scans, but not in three."""
        if self.highest < _LOWEST_WHOLE_CEILING and self.highest.is_integer():
            return None
        if _fills_a_register(self.highest):
            return self.highest
        if len(self.times) < 3:
            return None
        cells = np.unique(self.masses * (len(scan_times) + 2) + np.searchsorted(scan_times, self.times))
        flat = np.diff(cells) == 1
        is_constant = np.unique(self.masses, return_counts=True)[1].max() >= len(scan_times)
        is_clipped = (flat[1:] & flat[:-1]).any() or (flat.any() and len(cells) >= 5)
        return self.highest if is_clipped and not is_constant else None


def _fills_a_register(value: float) -> bool:
    """Just below a power of two, like Agilent's 8,388,096."""
    fraction, bits = math.frexp(value)
    return bits >= 15 and fraction > 1 - 7e-5
