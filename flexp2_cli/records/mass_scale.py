"""How far a run's recorded masses lie from the nominal ones."""

from dataclasses import dataclass

import numpy as np

ANCHOR_MZ = 75.0  # among the common fragments, where a scale is taken to be less than half a unit off
# The line runs through the ions, mass defects included. Giving a typical defect back leaves room in a channel for
# the siloxanes below the line as well as for the hydrocarbons above it.
_TYPICAL_DEFECT = 0.0004  # per unit of m/z
_HIGHEST_BENT = 1000.0  # m/z
_CHANNEL_MIDDLE = 0.15  # m/z above the nominal mass, at the default bin edge


@dataclass(frozen=True)
class MassScale:
    """An ion recorded at m/z x lies `offset + slope * x + bend * x²` above its nominal mass; 0 if unknown."""

    offset: float = 0.0
    slope: float = 0.0
    corrected: bool = False  # whether binning undoes it; not where it is harmless, or may be real mass defects
    bend: float = 0.0

    def error_at(self, recorded: float) -> float:
        return self.offset + (self.slope + self.bend * recorded) * recorded

    def correct(self, recorded: np.ndarray | tuple[float, float]) -> np.ndarray:
        """The masses to bin. Infinite limits stay infinite."""
        masses = np.asarray(recorded, float)
        if not self.corrected:
            return masses
        bent = self.bend * np.minimum(np.abs(masses), _HIGHEST_BENT) ** 2
        return masses * (1 - self.slope) - self.offset - bent + np.minimum(_TYPICAL_DEFECT * masses, _CHANNEL_MIDDLE)
