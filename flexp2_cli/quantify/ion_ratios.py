"""Whether a target's qualifier ions have the ratios that they have in the standards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.quantify.signals import IonSignal, ion_signals
from flexp2_cli.records.quantification import Flag, IonRatio, Target
from flexp2_cli.records.targets import LABELLED, TargetResults, in_a_row
from flexp2_cli.tuning import DETECTED

_REPEATS = 0.05  # of a ratio, between strong injections; so the highest standard does not outvote the others
_OF_A_MEDIAN = 1.25  # times the standard error of a mean


def with_ratios_checked(
    runs: Runs, targets: Sequence[Target], fitted: TargetResults | None, tolerance: float, stored: Sequence[IonRatio]
) -> tuple[Peaks, list[IonRatio]]:
    """The peaks with the flag in their `identity`, and the ratios that held for the last batch."""
    peaks, latest = runs.peaks, []
    failed, standards = np.zeros(peaks.areas.shape, bool), {one.internal_standard for one in targets}
    lent = {(one.peak, one.mz, one.over): one for one in stored}
    for target in (one for one in targets if one.qualifiers):
        p, ions = peaks.ids.index(target.peak), ion_signals(fitted, target)
        is_present = ~peaks.below_detection[:, p]
        vouches = is_present & (peaks.identity_of(p) == 0) & _holds_it(runs, target, target.name in standards)
        for mz, over in _pairs(target, ions, peaks):
            usual, fallback = None, lent.get((target.peak, mz, over))
            for rows, own in _references(runs, vouches, ions[mz], ions[over]):
                if usual := IonRatio(target.peak, mz, over, *own) if own else fallback:
                    failed[rows, p] |= (is_present & _departs(ions[mz], ions[over], usual, tolerance))[rows]
            latest += [usual] if usual else []
    identity = np.where(failed, np.int32(Flag.ION_RATIO), np.int32(0))
    return replace(peaks, identity=identity if peaks.identity is None else identity | peaks.identity), latest


def _holds_it(runs: Runs, target: Target, is_internal_standard: bool) -> np.ndarray:
    """K: the standards to which it was added, but for those that a person left out."""
    added = [(is_internal_standard or one.level(target.name) > 0) for one in runs.injections]
    left_out = np.array([one.is_excluded(target.name) for one in runs.injections], bool)
    return (runs.types == "standard") & np.array(added, bool) & ~left_out


def _pairs(target: Target, ions: dict[float, IonSignal], peaks: Peaks) -> list[tuple[float, float]]:
    """Each qualifier over the quantifier; without one, each listed ion over the strongest. No isotopologues."""
    listed = np.array(target.listed_ions)
    ions = {
        mz: ion for mz, ion in ions.items() if mz == target.quantifier or mz not in listed[in_a_row(listed, LABELLED)]
    }
    if target.quantifier in ions:
        return [(mz, target.quantifier) for mz in target.qualifiers if mz in ions and mz != target.quantifier]
    recorded = [mz for mz, ion in ions.items() if np.isfinite(ion.areas).any()]
    ranked = sorted(recorded, key=lambda mz: -peaks.share_of(mz, peaks.ids.index(target.peak)))
    return [(mz, ranked[0]) for mz in ranked[1:]]


def _references(
    runs: Runs, vouches: np.ndarray, ion: IonSignal, over: IonSignal
) -> Iterator[tuple[np.ndarray, tuple[float, float] | None]]:
    """Each batch in turn, with the ratio and its error in its own standards, or else in those of its sheet."""
    usable = vouches & (over.areas > DETECTED * over.errors) & np.isfinite(ion.areas)
    sheets = np.array([one.sheet for one in runs.injections])
    for rows in runs.batches:
        chosen = rows[usable[rows]] if usable[rows].any() else np.flatnonzero(usable & (sheets == sheets[rows[0]]))
        yield rows, _usual_ratio(ion, over, chosen) if len(chosen) else None


def _usual_ratio(ion: IonSignal, over: IonSignal, rows: np.ndarray) -> tuple[float, float]:
    """A weighted median, which neither a standard whose qualifier is in the noise nor a saturated one can move far."""
    ratios = ion.areas[rows] / over.areas[rows]
    variances = (ion.errors[rows] ** 2 + (ratios * over.errors[rows]) ** 2) / over.areas[rows] ** 2 + 1e-30
    weights, order = 1 / (variances + (_REPEATS * np.median(ratios)) ** 2), ratios.argsort()
    middles = np.cumsum(weights[order]) - weights[order] / 2
    usual = np.interp(weights.sum() / 2, middles, ratios[order])
    return max(float(usual), 0.0), float(_OF_A_MEDIAN * np.sqrt(np.sum(weights**2 * variances)) / weights.sum())


def _departs(ion: IonSignal, over: IonSignal, usual: IonRatio, tolerance: float) -> np.ndarray:
    """K. By areas, since a ratio has no bounded error where its lower ion is weak. A tolerance of 0 checks nothing."""
    expected = usual.ratio * over.areas
    noise = np.sqrt(ion.errors**2 + (usual.ratio * over.errors) ** 2 + (usual.error * over.areas) ** 2)
    return (np.abs(ion.areas - expected) > np.maximum(tolerance * expected, DETECTED * noise)) & (tolerance > 0)
