"""Which compound of the list each target is, and where to look for one that the list lacks.

The times of a method age together, so the targets that are plain to see say how far the others' times are off.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.resolve.targets.clues import Clue

PLAINLY, PROBABLY, POSSIBLY = 0.92, 0.85, 0.7  # likenesses: to take a compound, to keep a seed, to warn of a rival
WINDOW = 6.0  # seconds, by which a method's times may have aged
_UNAIDED, _AT_BEST = 1.5, 0.3  # seconds: the standard deviation of a time, without the others' help and with it
_A_LITTLE_OFF = 2.5  # seconds: always allowed, and beyond it the user is told
_FEWEST_WITNESSES, _WITNESSES = 3, 5  # plain targets whose times correct that of another
_ONE_SPECTRUM = 0.97  # the likeness from which two targets are taken for isomers
_MAIN_ION = 0.3  # of the base peak: a single listed ion that is weaker says little of a compound
_PER_SIZE = 0.25  # chi-square for each factor of e in height: at one apex, the user means the larger
_OVERLAPPING = 1.5  # widths, within which two targets are learnt together
_NEIGHBOURS = 8.0  # widths, beyond which isomers are not confused
_AS_LIKELY, _DWARFED = 1.0, 10.0  # chi-square; times the height


class Placement(NamedTuple):
    time: float  # where it is expected
    spread: float  # the standard deviation of that
    reach: float  # and how far from there it may lie
    compound: int | None  # its place in the list
    rival: int | None  # another that it may be as well; or without a compound, the one that comes closest


def place_targets(clues: Sequence[Clue], compounds: CompoundList, is_free: np.ndarray, width: float) -> list[Placement]:
    """Only compounds that are `is_free` may be taken."""
    from scipy.optimize import linear_sum_assignment

    likeness = np.array([clue.likeness(compounds.spectra) for clue in clues]) * is_free
    times, windows = np.array([(clue.time, clue.window) for clue in clues]).T
    lags, limits = compounds.times - times[:, None], np.where(np.isnan(windows), WINDOW, windows)
    heights = np.array([_heights(clue, compounds) for clue in clues]) + 1e-30
    is_telling = np.array([clue.has_library | _has_main_ion(clue, compounds) for clue in clues], bool)
    is_within = np.abs(lags) <= limits[:, None]
    offsets, spread = _offsets(times, lags, is_within & (likeness > PLAINLY) & is_telling)
    near = max(3 * spread * (spread < _UNAIDED), _A_LITTLE_OFF, 3 * width)
    reaches = np.where(np.isnan(windows) & (spread < _UNAIDED), near, limits)
    apart = np.abs(lags - offsets[:, None])
    is_near = (apart <= reaches[:, None]) & (is_within | np.isnan(windows)[:, None]) & (is_telling | (apart <= near))
    costs = np.where(is_near & (likeness > PLAINLY), (apart / spread) ** 2 - _PER_SIZE * np.log(heights), np.inf)
    costs += _PER_SIZE * np.log(heights.max(1, keepdims=True, initial=1))
    # A target may stay without a compound, at a price above that of any match.
    alone = np.where(np.eye(len(clues)), 1e6, np.inf)
    columns = linear_sum_assignment(np.hstack([costs, alone]))[1]
    taken = [
        None if r >= len(compounds) or _is_entangled(t, clues, width) else r for t, r in enumerate(columns.tolist())
    ]
    is_spare, placements = ~np.isin(np.arange(len(compounds)), columns), []
    for t, r in enumerate(taken):
        if r is None:
            is_rival = is_within[t] & (likeness[t] > POSSIBLY) & is_telling[t]
        else:
            is_rival = (costs[t] < costs[t, r] + _AS_LIKELY) & (_DWARFED * heights[t] > heights[t, r])
        rivals = np.flatnonzero(is_rival & is_spare)
        rival = int(rivals[likeness[t, rivals].argmax()]) if len(rivals) else None
        placements.append(Placement(times[t] + offsets[t], spread, reaches[t], r, rival))
    return placements


def are_look_alikes(one: Clue, other: Clue, width: float) -> bool:
    """Neighbours that only their times tell apart."""
    if abs(one.time - other.time) > _NEIGHBOURS * width:
        return False
    if one.has_library and other.has_library:
        return bool(one.likeness(other.library[None])[0] > _ONE_SPECTRUM)
    return not (one.has_library or other.has_library) and set(one.ions) == set(other.ions)


def is_far_off(found: float, placement: Placement) -> bool:
    return bool(abs(found - placement.time) > _A_LITTLE_OFF)


def _heights(clue: Clue, compounds: CompoundList) -> np.ndarray:
    return compounds.tallest * (compounds.spectra @ clue.spectrum if len(clue.ions) or clue.has_library else 1)


def _has_main_ion(clue: Clue, compounds: CompoundList) -> np.ndarray:
    tops = compounds.spectra[:, clue.ions].max(1, initial=0)
    return (tops > _MAIN_ION * compounds.spectra.max(1, initial=0)) | (len(clue.ions) != 1)


def _offsets(times: np.ndarray, lags: np.ndarray, is_plain: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each target's time is off, by the nearest others that match just one compound; and the error of that."""
    witnesses, matched = np.nonzero(is_plain & (is_plain.sum(1, keepdims=True) == 1) & (is_plain.sum(0) == 1))
    if len(witnesses) <= _FEWEST_WITNESSES:
        return np.zeros(len(times)), _UNAIDED
    distances = np.where(np.arange(len(times))[:, None] == witnesses, np.inf, np.abs(times[:, None] - times[witnesses]))
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : min(_WITNESSES, len(witnesses) - 1)]
    offsets = np.median(lags[witnesses, matched][nearest], axis=1)
    spread = 1.48 * np.median(np.abs(lags[witnesses, matched] - offsets[witnesses]))
    return offsets, float(np.clip(spread, _AT_BEST, _UNAIDED))


def _is_entangled(t: int, clues: Sequence[Clue], width: float) -> bool:
    """With another library spectrum at nearly its apex, as a labelled standard has. The list may have mixed them."""
    own, others = clues[t], [*clues[:t], *clues[t + 1 :]]
    close = [other for other in others if other.has_library and abs(other.time - own.time) < _OVERLAPPING * width]
    return own.has_library and bool(close) and not any(are_look_alikes(own, other, width) for other in others)
