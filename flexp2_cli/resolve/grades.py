"""A compound's grade follows from one number, its doubt: the relative error that its areas may have.

Unlike the error bars, that includes a factor common to all samples, and the chance that it is no compound.
The weights were measured by fitting overlapping sets of real runs, and seeing which compounds came back.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.resolve.measures import DETECTED, Measures
from flexp2_cli.resolve.solution import Solution
from flexp2_cli.resolve.trust import Kind

POOR, DOUBTFUL, GOOD = "poor", "doubtful", "good"
FEWEST_SAMPLES = 4  # PARAFAC2 is not known to be unique with fewer (ten Berge and Kiers, 1996)
_GOOD_BELOW, _POOR_FROM = 0.032, 0.068
_UNSURE = 0.045  # for a finding that has no size
_PER_UNEXPLAINED, _PER_LEEWAY, _PER_EDGE, _PER_DEPARTURE = 0.28, 0.5, 0.4, 0.15
_EVIDENCE = 6.5  # the doubt is this over the evidence
_OVERLAPPING = 0.1  # cosine between profiles
_ONE_APEX = 0.5  # peak widths
_LABELS = 3.0  # m/z, as a standard deviation: how far isotope labels move an ion
_RELATED = 0.8  # cosine between spectra that are blurred so far
_SLIGHT = 0.02  # of a compound's area; a part that small changes nothing
_CLEAR = 0.1  # of its largest height
_WANDERING = 2.0  # peak widths, as a standard deviation against the other compounds
_WORTH_TELLING = 0.6  # of the largest doubt, for a second one to be given as a reason
_IN_MOST = 0.75  # of its samples, in which another compound must be clear to serve as a clock


class Doubt(NamedTuple):
    size: float
    reason: str


def grade(solution: Solution, measures: Measures, kinds: list[Kind]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Grades and their reasons; both are empty for what is no compound."""
    pairs = [_graded(solution, measures, kinds, r) if kind.is_compound else ("", "") for r, kind in enumerate(kinds)]
    return tuple(word for word, _ in pairs), tuple(reason for _, reason in pairs)


def _graded(solution: Solution, measures: Measures, kinds: list[Kind], r: int) -> tuple[str, str]:
    if kinds[r].name == "cut-off":
        return POOR, "cut off by the end of the interval, so its areas may be too low or too high"
    doubts = sorted([*_measured(solution, measures, r), *_unsure(solution, measures, kinds, r)], reverse=True)
    total = np.linalg.norm([doubt.size for doubt in doubts])
    if total < _GOOD_BELOW:
        return GOOD, "well above the noise, and well separated"
    reason = "; ".join(doubt.reason for doubt in doubts[:2] if doubt.size >= _WORTH_TELLING * doubts[0].size)
    return DOUBTFUL if total < _POOR_FROM else POOR, reason


def _measured(solution: Solution, measures: Measures, r: int) -> Iterator[Doubt]:
    noise, misfit, _ = (
        part[:, r].sum() / (np.abs(measures.areas[:, r]).sum() + 1e-30) for part in measures.area_errors
    )
    yield Doubt(noise, f"noise and overlap leave its areas uncertain by {_percent(noise)}")
    yield Doubt(misfit, f"its ions disagree on its areas by {_percent(misfit)}")
    yield Doubt(_EVIDENCE / (solution.evidence(r) + 1), "the evidence that it is a compound of its own is weak")
    left = measures.unexplained[r]
    yield Doubt(_PER_UNEXPLAINED * left, f"signal of {_percent(left)} of its size is left unexplained under it")
    straying = max(_PER_LEEWAY * solution.signal.apex_leeways[r], measures.imbalances[r])
    yield Doubt(straying, "its spectrum varies along the peak or between samples")
    edge = measures.edges[:, r].sum() / (measures.heights[:, r].sum() + 1e-30)
    yield Doubt(_PER_EDGE * edge, f"it is still at {_percent(edge)} of its height where the interval ends")
    yield Doubt(_PER_DEPARTURE * measures.shape_errors[r], "its shape is irregular: it may be more than one compound")


def _unsure(solution: Solution, measures: Measures, kinds: list[Kind], r: int) -> Iterator[Doubt]:
    overlapping = (measures.overlaps[r] >= _OVERLAPPING) & (np.arange(len(kinds)) != r)
    compounds = np.flatnonzero(overlapping & [kind.is_compound for kind in kinds])
    if any(_may_be_its_part(solution, measures, r, j) for j in compounds.tolist()):
        yield Doubt(_UNSURE, "it shares its apex and its groups of ions with another: they may be isotopologues")
    if _wandering(measures, kinds, r) > _WANDERING * measures.shapes.widths[r]:
        yield Doubt(_UNSURE, "its apex wanders from sample to sample: it may not be the same compound in all")
    if len(compounds) and len(measures.areas) < FEWEST_SAMPLES:
        yield Doubt(_UNSURE, "too few samples to separate it from its neighbour uniquely")
    if overlapping.any() and not solution.fit:
        yield Doubt(_UNSURE, "overlaps another component, and no peak shape holds them apart")
    if overlapping.any() and solution.fit and not solution.fit.settled[r]:
        yield Doubt(_UNSURE, "the refinement did not converge")


def _wandering(measures: Measures, kinds: list[Kind], r: int) -> float:
    """Seconds by which its apex varies, against the window or the compound that it follows best."""
    clear = (measures.heights > _CLEAR * measures.heights.max(0)) & (measures.significance > DETECTED)
    own, seen = measures.apexes[:, r], clear[:, r]
    others = [j for j, kind in enumerate(kinds) if kind.name == "peak" and j != r]
    if not (others and seen.any()):  # then all may drift alike
        return 0.0
    lags = [(own - measures.apexes[:, j])[seen & clear[:, j]] for j in others if clear[seen, j].mean() > _IN_MOST]
    return float(min(one.std() for one in (own[seen], *lags)))


def _may_be_its_part(solution: Solution, measures: Measures, r: int, j: int) -> bool:
    if measures.separations[r, j] > _ONE_APEX or measures.areas[:, j].sum() < _SLIGHT * measures.areas[:, r].sum():
        return False
    mz, pair = solution.signal.readings.mz, np.maximum(solution.signal.spectra[:, [r, j]], 0)
    blur = np.exp(-(((mz[:, None] - mz) / (2 * _LABELS)) ** 2))  # n x n
    products = pair.T @ blur @ pair
    return bool(products[0, 1] > _RELATED * np.sqrt(products[0, 0] * products[1, 1]))


def _percent(share: float) -> str:
    return f"{share:.0%}" if share < 1 else "100% or more"
