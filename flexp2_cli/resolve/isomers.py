"""Isomers: compounds that differ in nothing but their time.

Learning takes two that overlap for one peak, whose apex and shape then change with their ratio. Such a peak is tested
as two steady ones, against one that wanders, overloads or tails as it likes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter

import numpy as np

from flexp2_cli.records.blend import Blend, Suspect
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.shape import HEIGHT, MOST_REACH, STRETCH, extents
from flexp2_cli.resolve.blend import fit_blend, placed, with_shared_moves
from flexp2_cli.tuning import PROBABLY_TWO, SURELY_TWO, TOLD_APART

_REAL_SHAPES, _CLOSEST_SHAPES = 0.01, 0.003  # of the height: departures that prove nothing; those of the last fit
_WORST_SHAPES = 0.025  # peaks that leave more do not explain the profiles
_WIDEST = 1.7  # times the narrow peaks around, for a single compound
_CLOSEST, _SHOULDER = 1.0, 2.5  # widths between two peaks; from the second on, one ratio will do
_VARYING = 0.05  # of the whole: how far a peak's share must vary, apart from the load
_STARTS = (0.12, 0.88), (0.45, 0.98), (0.02, 0.55)  # quantiles: like peaks, and a shoulder on either side
_TRACE = 0.03  # of a run's profile: a part that never has more is not there
_MOST_MEMBERS = 4  # each further one takes another fit
_PROGRESS = 0.9  # of the departures, that one iteration leaves of a fit which is getting somewhere
_SLACK = 1.4  # on these limits, while a fit is under way


def resolve_suspect(suspect: Suspect) -> CompoundList:
    """What takes the place of its members: steady peaks, or else those again, with the evidence for one more."""
    wandering, count = cache(partial(_wandering, suspect)), len(suspect.members)
    found, evidence, pair_evidence = None, 0.0, 0.0
    for size in range(2, min(count + 2, _MOST_MEMBERS) + 1):
        blend = steady(suspect, size)
        if not _is_plausible(blend, suspect):
            if not found and _lacks_a_peak(blend, count):
                continue
            break
        rival = found or _best_wandering(wandering, blend)
        gain = _gain(blend, rival, suspect)
        if _wins(blend, rival, gain, suspect):
            found, evidence = blend, max(evidence, gain)
            if found.shape_error <= _REAL_SHAPES:  # nothing is left for a further peak
                break
        elif size > len(rival.times):
            pair_evidence = gain * (gain > PROBABLY_TWO)
            break
    members = as_compounds(suspect, found, evidence) if found else suspect.members
    return replace(members, pair_evidence=np.full(len(members), pair_evidence))


def _lacks_a_peak(blend: Blend, listed: int) -> bool:
    """It fits badly, and no new peak has merely fallen on another."""
    return blend.shape_error > _WORST_SHAPES and (len(blend.times) <= listed or _gap(blend) >= TOLD_APART)


def _best_wandering(wandering: Callable[[bool], Blend], blend: Blend) -> Blend:
    """Flanks that follow the load cost time, so they are tried only if the plain fit is losing to `blend`."""
    plain = wandering(False)
    if not plain.cost > blend.cost + PROBABLY_TWO:
        return plain
    loaded = wandering(True)
    return plain._replace(cost=min(plain.cost, loaded.cost), shape_error=min(plain.shape_error, loaded.shape_error))


def _gain(blend: Blend, rival: Blend, suspect: Suspect) -> float:
    """Twice the log Bayes factor of the steady peaks (equation 9)."""
    counts = len(blend.times) <= len(rival.times) or _are_distinct(blend, rival, suspect)
    return (rival.cost - blend.cost) * counts


def _wins(blend: Blend, rival: Blend, gain: float, suspect: Suspect) -> bool:
    """Each further peak must be sure. With no more peaks than the rival, it is enough to fit as well."""
    further = len(blend.times) - len(rival.times)
    fits_as_well = gain > -PROBABLY_TWO and blend.shape_error <= max(suspect.members.shape_errors.max(), _REAL_SHAPES)
    return _gap(blend) >= TOLD_APART and (gain > SURELY_TWO * max(further, 1) or (further <= 0 and fits_as_well))


def forced_parts(suspect: Suspect, count: int, times: np.ndarray | None) -> CompoundList | None:
    """So many, on a person's word. None if they fall together, or if one is empty and has no time to hold it."""
    profiles = suspect.profiles
    if times is None:
        blend = steady(suspect, count, gives_up=False)
        is_carried = _gap(blend) >= _CLOSEST and (blend.areas.max(0) > _TRACE).all()
    else:
        width = min(float(suspect.members.widths.min()), _WIDEST * profiles.usual_width)
        # Any of them may be the peak that was found, or it may lie amid them. The given times decide between equals.
        lags = np.average(suspect.members.times, weights=suspect.parameters[:, :, HEIGHT].sum(0)) - np.append(
            times, times.mean()
        )
        starts = (placed(profiles, times + lag, width)._replace(given=times) for lag in lags)
        blends = [fit_blend(profiles, start, False, _REAL_SHAPES) for start in starts]
        least = min(one.cost for one in blends)
        blend = min(blends, key=lambda one: (one.cost > least + PROBABLY_TWO, abs(np.mean(one.times - times))))
        is_carried = _gap(blend) >= _CLOSEST / 2
    return as_compounds(suspect, blend, float(suspect.members.evidence.min())) if is_carried else None


def steady(suspect: Suspect, count: int, gives_up: bool = True) -> Blend:
    """So many peaks, started at quantiles of the runs' mean profile."""
    profiles = suspect.profiles
    aligned = (profiles.times - profiles.expected[:, :1]).ravel()
    # The tops say where the peaks are; a tail would draw them late.
    masses = np.maximum(profiles.values - 2 * np.minimum(profiles.errors, 1), 0) ** 2 + 1e-30
    order, masses = np.argsort(aligned, kind="stable"), (masses / masses.sum(1, keepdims=True)).ravel()
    shares = masses[order].cumsum() / masses.sum()
    width = min(0.85 * float(suspect.members.widths.min()), _WIDEST * profiles.usual_width)
    even, *shoulders = (
        placed(profiles, np.interp(np.linspace(*ends, count), shares, aligned[order]), width) for ends in _STARTS
    )
    shoulder, fitted = min(shoulders, key=attrgetter("cost")), partial(_steady_from, suspect, gives_up)
    blend = fitted(even)
    if shoulder.cost < even.cost and blend.shape_error > _REAL_SHAPES:
        return min(blend, fitted(shoulder), key=attrgetter("cost"))
    return blend


def _steady_from(suspect: Suspect, gives_up: bool, start: Blend) -> Blend:
    def is_hopeless(blend: Blend, following: Blend) -> bool:
        is_stuck = following.shape_error > max(_PROGRESS * blend.shape_error, _SLACK * _WORST_SHAPES)
        return gives_up and (is_stuck or not _is_plausible(following._replace(shape_error=0), suspect, _SLACK))

    return fit_blend(suspect.profiles, start, False, _REAL_SHAPES, is_hopeless)


def as_compounds(suspect: Suspect, blend: Blend, evidence: float) -> CompoundList:
    """Each has the spectrum of the member that is nearest to it."""
    members, count = suspect.members, len(blend.times)
    blend, shared = with_shared_moves(suspect.profiles, blend, _CLOSEST_SHAPES)
    nearest = members.only(np.abs(blend.times[:, None] - members.times).argmin(1))
    flanks, heights = np.tile(blend.flanks, (count, 1)), blend.areas.T * suspect.profiles.loads
    return replace(
        nearest,
        ids=("",) * count,
        times=blend.times,
        widths=np.full(count, blend.width),
        flanks=flanks,
        ends=extents(flanks, MOST_REACH),
        spreads=np.tile(suspect.profiles.usual_spreads, (count, 1)),
        shared_spreads=np.tile(shared, (count, 1)),
        shape_errors=np.full(count, blend.shape_error),
        evidence=np.full(count, max(evidence, members.evidence.min()) if count <= len(members) else evidence),
        tallest=members.tallest.max() * np.maximum(heights.max(1) / heights.max(), 1e-6),
        pair_evidence=np.zeros(count),
    ).in_order()


def _wandering(suspect: Suspect, follows_load: bool) -> Blend:
    """The members as they were measured. It is their flanks that may follow the load."""
    members, parameters = suspect.members, suspect.parameters.copy()
    largest = int(parameters[:, :, HEIGHT].sum(0).argmax())
    parameters[:, :, STRETCH] += np.log(members.widths / members.widths[largest])
    flanks = np.pad(members.flanks[[largest]], ((0, 2 * follows_load), (0, 0)))
    start = Blend(members.times, float(members.widths[largest]), flanks, parameters, 2 * _REAL_SHAPES)
    return fit_blend(suspect.profiles, start, True, _REAL_SHAPES)


def _gap(blend: Blend) -> float:
    return float(np.diff(np.sort(blend.times)).min() / blend.width)


def _is_plausible(blend: Blend, suspect: Suspect, slack: float = 1.0) -> bool:
    is_narrow = blend.width < slack * _WIDEST * suspect.profiles.usual_width
    return blend.shape_error <= _WORST_SHAPES and is_narrow and slack * _gap(blend) >= _CLOSEST


def _are_distinct(blend: Blend, rival: Blend, suspect: Suspect) -> bool:
    """Close peaks in one ratio, or in one that follows the load, only draw an odd shape."""
    shares, terms = blend.areas - blend.areas.mean(0), suspect.profiles.load_terms
    variances = ((shares - terms @ (terms.T @ shares)) ** 2).sum(0) / max(len(shares) - 3, 1)
    return blend.shape_error <= rival.shape_error and bool(variances.max() > _VARYING**2 or _gap(blend) > _SHOULDER)
