"""What compounds are named against: library spectra, and a ladder of alkanes or FAMEs."""

from dataclasses import dataclass

import numpy as np

BASE_PEAK = 999
# By the carbons of the acid, the indices of the Fiehn laboratory's FAME markers, as TargetSearch lists them.
FIEHN_INDICES = {
    **{8: 262320, 9: 323120, 10: 381020, 12: 487220, 14: 582620, 16: 668720, 18: 747420, 20: 819620},
    **{22: 886620, 24: 948820, 26: 1006900, 28: 1061700, 30: 1113100},
}


def nominal_spectrum(mz: np.ndarray, intensities: np.ndarray) -> np.ndarray:
    """Whole intensities with a base peak of 999, indexed by nominal mass."""
    summed = np.bincount(nominal_mass(mz), weights=np.maximum(intensities, 0))
    return (summed * (BASE_PEAK / (summed.max() or 1.0)) + 0.5).astype(np.uint16)


def nominal_mass(mz: np.ndarray) -> np.ndarray:
    """Rounds up from .65, as the default binning does."""
    return (mz + 0.35).astype(np.intp)


@dataclass(frozen=True)
class Library:
    """E entries. Entry i holds the ions `offsets[i]:offsets[i + 1]`, at least one, in rising order."""

    source: str  # the file's name
    names: tuple[str, ...]  # E
    formulas: tuple[str, ...]  # E; "" where there is none
    cas: tuple[str, ...]  # E
    retention_indices: np.ndarray  # E; NaN where there is none
    offsets: np.ndarray  # E + 1
    mz: np.ndarray  # ions, nominal mass
    intensities: np.ndarray  # ions, 1 to 999
    warnings: tuple[str, ...] = ()

    def spectra(self, entries: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """entries x channels. `channels` are nominal masses, rising; other ions are left out."""
        starts, counts = self.offsets[entries], self.offsets[entries + 1] - self.offsets[entries]
        ions = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        spare = len(channels)  # the column that collects the ions to leave out
        column_of = np.full(channels[-1] + 2, spare)
        column_of[channels] = np.arange(spare)
        dense = np.zeros((len(entries), spare + 1), dtype=np.float32)
        dense[np.repeat(np.arange(len(entries)), counts), column_of.take(self.mz[ions], mode="clip")] = (
            self.intensities[ions]
        )
        return dense[:, :spare]


@dataclass(frozen=True)
class Ladder:
    carbons: np.ndarray  # rising
    times: np.ndarray  # minutes, rising
    warnings: tuple[str, ...] = ()
    is_fiehn: bool = False  # or else each carbon counts 100
    is_measured: bool = False  # found in a run, so the user has not seen it

    @property
    def indices(self) -> np.ndarray:
        return np.array([FIEHN_INDICES[n] if self.is_fiehn else 100 * n for n in self.carbons.tolist()], float)
