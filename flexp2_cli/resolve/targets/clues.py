"""What a target's row and its library entry lead one to expect, on the study's channels."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.library import nominal_mass
from flexp2_cli.records.targets import LABELLED, MAY_BE_LABELLED, Sought, in_a_row

_SAME_ION = 0.65  # m/z: half a unit, and room for an exact mass
_HAS_THE_ION, _HAS_A_QUALIFIER = 0.05, 0.003  # of the base peak; a qualifier may be a faint ion
_PER_ION, _OF_THE_TOP = 0.25, 0.003  # how far a library's ion may be off: a share of itself, and of the base peak
_UNKNOWN_ION = 0.3  # of the base peak, for one that the library leaves out or that a label may change


@dataclass(frozen=True)
class Clue:
    name: str
    time: float  # seconds on the common axis
    window: float  # seconds on each side, as the user gave it; or NaN
    mz: np.ndarray  # n
    library: np.ndarray  # n, of unit length; zeros without an entry
    is_known: np.ndarray  # n, bool: measured at that time, within the entry's range, and no isotopologue
    ions: np.ndarray  # the listed channels, the quantifier first

    @property
    def has_library(self) -> bool:
        return bool(self.library.any())

    @property
    def isotopologues(self) -> np.ndarray:
        return self.ions[in_a_row(self.mz[self.ions], MAY_BE_LABELLED)]

    @property
    def spectrum(self) -> np.ndarray:
        """n, of unit length: the first guess."""
        if self.has_library:
            return self.library
        spectrum = np.zeros(len(self.mz))
        spectrum[self.ions] = 1 / np.sqrt(1 + np.arange(len(self.ions)))
        return spectrum / (np.linalg.norm(spectrum) or 1)

    @property
    def spreads(self) -> np.ndarray:
        """n: the prior's standard deviation of each entry of the spectrum."""
        if not self.has_library:
            return np.full(len(self.mz), np.inf)
        top = self.library.max()
        return np.where(self.is_known, _PER_ION * self.library + _OF_THE_TOP * top, _UNKNOWN_ION * top)

    def likeness(self, spectra: np.ndarray) -> np.ndarray:
        """Per row, from 0 to 1. As in a library search, weak and heavy ions count for more than their size."""
        if not self.has_library:
            least = np.where(np.arange(len(self.ions)), _HAS_A_QUALIFIER, _HAS_THE_ION)
            shares = spectra[:, self.ions] / (spectra.max(1, keepdims=True, initial=0) + 1e-30)
            is_free = in_a_row(self.mz[self.ions], LABELLED)
            has_cluster = (shares * is_free).sum(1) > _HAS_THE_ION * is_free.any() - 1e-9
            return (((shares > least) | is_free).all(1) & has_cluster).astype(float)
        weighted = np.sqrt(np.vstack([self.library, spectra]) * self.mz * self.is_known)
        weighted /= np.linalg.norm(weighted, axis=1, keepdims=True) + 1e-30
        return weighted[1:] @ weighted[0]


def listed_channels(listed: list[float], mz: np.ndarray) -> np.ndarray:
    """The channel of each m/z, or -1 if the study has none."""
    apart = np.abs(np.subtract.outer(listed, mz))
    reach = max(_SAME_ION, float(np.diff(mz).min()) / 2) if len(mz) > 1 and np.ptp(np.diff(mz)) < 1e-6 else _SAME_ION
    return np.where(apart.min(1, initial=np.inf) <= reach, apart.argmin(1), -1)


def require_measured(sought: Sought, mz: np.ndarray, is_measured: np.ndarray) -> None:
    target = sought.target
    for ion, channel in zip(target.listed_ions, listed_channels(target.listed_ions, mz), strict=True):
        if channel < 0 or not is_measured[channel]:
            raise Flexp2Error(
                f"The runs do not measure m/z {ion:g} at {target.retention_time:g} min, which the table of compounds "
                f"gives for {target.name}. Correct its row."
            )


def clue_of(sought: Sought, mz: np.ndarray, is_measured: np.ndarray) -> Clue:
    """`is_measured` (n) says which channels the instrument reads at its time."""
    target, masses = sought.target, nominal_mass(mz)
    ions = listed_channels(target.listed_ions, mz)
    ions = np.array(list(dict.fromkeys(ions[ions >= 0].tolist())), int)
    heights = np.bincount(sought.mz.astype(np.intp), sought.intensities, masses.max() + 1)
    library = heights[masses] * is_measured / np.bincount(masses)[masses]
    is_known = is_measured & (masses >= sought.mz.min(initial=masses.max() + 1))
    is_known[ions[in_a_row(mz[ions], MAY_BE_LABELLED)]] = False
    library = library / (np.linalg.norm(library) or 1) * bool((library * is_known).any())
    return Clue(target.name, 60 * target.retention_time, 60 * target.window, mz, library, is_known, ions)
