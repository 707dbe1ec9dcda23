"""Which spectra come from the column, a septum or a seal, by the ions of polysiloxanes."""

import numpy as np

from flexp2_cli.records.library import nominal_mass

BLEED, SILOXANE = "bleed", "siloxane"
# Each series goes on in steps of 74, which is Si(CH3)2O.
_MAIN = np.array([
    *(207, 281, 355, 429, 503, 577),  # rings less a methyl
    *(267, 341, 415, 489, 327, 401, 475),  # those less one or two Si(CH3)4
    *(221, 295, 369),  # ends of chains
    *(253, 331, 405),  # phases with phenyl groups
])  # fmt: skip
_OF_BLEED = (207, 253, 331, 405)
_MINOR = np.array([133, 135, 147, 163, 177, 191, 193, 197, 223, 237, 249, 251, 265, 315, 323, 325, 339, 399])
_LIGHT = [73, 74, 96, 103, 126, 155]  # trimethylsilyl, and doubly charged rings
_CLUSTERS = np.append(_MAIN, _MINOR)
# M+1 to M+3 over M, per unit of m/z: silicon is a fixed share of each ion. m/z 281 has 28, 18 and 4%.
_ISOTOPES = np.array([1e-3, 6.5e-4, 1.5e-4])
_LEEWAY = 1.3  # times those
_RICH_IN_SILICON = 0.55  # M+2 over M+1; a derivative's carbon adds to M+1, and gives 0.3 to 0.5
_CUT_OFF = 0.7  # of the usual M+1, below which the instrument's threshold has taken the isotopes
_FIRST, _HEAVY, _END = (
    60,
    150,
    1000,
)  # m/z: air and solvents lie below the first, a derivative's own ions above the next
_FEWEST_CHANNELS = 50  # with fewer, the method chose the ions, and a lack of others says nothing
_OF_ALL, _OF_HEAVY = 0.7, 0.82  # shares of the signal that the series must explain
_CLEAR = 0.05  # of the base peak, for the strongest main ion
_PRESENT = 0.03  # of that ion, for another
_WHOLE_SERIES, _MARKED = 4, 0.15  # so many main ions, each with this share of the strongest, need no isotopes


def origin_of(mz: np.ndarray, spectrum: np.ndarray) -> str:
    """BLEED for the ions that a stationary phase gives off, SILOXANE for the larger rings and chains, or else ""."""
    masses = nominal_mass(mz)
    if np.count_nonzero(np.diff(masses)) + 1 < _FEWEST_CHANNELS:
        return ""
    kept = (masses >= _FIRST) & (masses < _END) & (spectrum > 0)
    ions = np.bincount(masses[kept], spectrum[kept], _END)
    main = _MAIN[ions[_MAIN].argmax()]
    if not ions[main] > _CLEAR * ions.max() or not _holds_silicon(ions, main):
        return ""
    own = _explained(ions)
    if own.sum() < _OF_ALL * ions.sum() or own[_HEAVY:].sum() < _OF_HEAVY * ions[_HEAVY:].sum():
        return ""
    return BLEED if main in _OF_BLEED and ions[main] > ions[73] else SILOXANE


def _holds_silicon(ions: np.ndarray, main: int) -> bool:
    """By its isotopes and one more ion of a series. The less the isotopes say, the more such ions it takes."""
    others = np.count_nonzero(ions[_CLUSTERS[_CLUSTERS > _HEAVY]] > _PRESENT * ions[main]) - 1
    has_isotopes = ions[main + 1] >= _CUT_OFF * _ISOTOPES[0] * main * ions[main]
    # The doubly charged ring of three says what its isotopes barely can.
    is_rich = ions[main + 2] > _RICH_IN_SILICON * ions[main + 1] or (main == 207 and ions[96] > _PRESENT * ions[main])
    is_series = np.count_nonzero(ions[_MAIN] > _MARKED * ions[main]) >= _WHOLE_SERIES
    return bool(is_series or (others >= 1 and is_rich if has_isotopes else others >= 2))


def _explained(ions: np.ndarray) -> np.ndarray:
    """The series' ions, and as much of the masses after them as their isotopes can be."""
    allowed = np.zeros(_END)
    allowed[_CLUSTERS] = allowed[_LIGHT] = np.inf
    for step, share in enumerate(_ISOTOPES, 1):
        allowed[_CLUSTERS + step] += _LEEWAY * share * _CLUSTERS * ions[_CLUSTERS]
    return np.minimum(ions, allowed)
