"""A compound's grade follows from one number, its doubt, which sums up its `Doubts` (equation 11)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.resolve.doubts import Doubts
from flexp2_cli.resolve.summary import CUT_OFF, Summary
from flexp2_cli.tuning import GOOD_BELOW, POOR_FROM, WEIGHTS

POOR, DOUBTFUL, GOOD = "poor", "doubtful", "good"
FEWEST_SAMPLES = 4  # PARAFAC2 is not known to be unique with fewer (ten Berge and Kiers, 1996)
_UNSURE = 0.07  # for a finding that has no size
_PER_EDGE = 0.6  # of its height where the scans end
_ONE_APEX = 0.5  # peak widths; isotopologues elute so close together
_LABELS = 3.0  # m/z, as a standard deviation: how far isotope labels move an ion
_RELATED = 0.8  # cosine between spectra that are blurred so far
_SLIGHT = 0.02  # of a compound's height; a part that small changes nothing
_WANDERING = 2.0  # peak widths, as a standard deviation against the other compounds
_WORTH_TELLING = 0.6  # of the largest doubt, for a second one to be given as a reason


class Doubt(NamedTuple):
    size: float
    reason: str


class Grade(NamedTuple):
    kind: str
    word: str
    reason: str
    factor_error: float


def grade(doubts: Doubts, end: str, is_refined: bool, targets: frozenset[str] = frozenset()) -> list[Grade]:
    """`end` names what cuts a peak off. `targets` are ids."""
    summary, grades = doubts.summary, []
    is_anywhere = (~summary.table("below_detection") & (summary.table("areas") > 0)).any(0)
    for r, (edge, error) in enumerate(zip(summary.edges.tolist(), doubts.factor_errors.tolist(), strict=True)):
        if summary.compounds.is_private[r]:
            verdict = "peak", POOR, "only in a run that is unlike the others, which are not measured for it"
        elif not is_anywhere[r]:
            verdict = "peak", POOR, "below detection in every sample"
        elif edge > CUT_OFF:
            verdict = "cut-off", POOR, f"cut off where {end}, so its areas may be too low or too high"
        else:
            at_the_end = Doubt(_PER_EDGE * edge, f"it is still at {_percent(edge)} of its height where {end}")
            verdict = (
                "peak",
                *_verdict([*_measured(doubts, r), at_the_end, *_findings(summary, r, is_refined, targets)]),
            )
        grades.append(Grade(*verdict, error))
    return grades


def _verdict(doubts: list[Doubt]) -> tuple[str, str]:
    total, doubts = np.linalg.norm([doubt.size for doubt in doubts]), sorted(doubts, reverse=True)
    if total < GOOD_BELOW:
        return GOOD, "well above the noise, and well separated"
    reasons = dict.fromkeys(doubt.reason for doubt in doubts[:2] if doubt.size >= _WORTH_TELLING * doubts[0].size)
    return DOUBTFUL if total < POOR_FROM else POOR, "; ".join(reasons)


def _measured(doubts: Doubts, r: int) -> Iterator[Doubt]:
    summary, rival = doubts.summary, doubts.rival(r)
    other = "the background" if rival is None else _peak(summary, rival)
    reasons = {
        "noise": f"noise and overlap leave its areas uncertain by {_percent(doubts.noise[r])}",
        "misfit": f"its ions disagree on its areas by {_percent(doubts.misfit[r])}",
        "overlap": f"it shares its ions with {other}, and its areas are uncertain by {_percent(doubts.error_bars[r])}",
        "factor": f"its spectrum may lack ions or hold some of {other}, which would change all its areas alike",
        "faint": "it is faint against the noise and the background on its ions, so its spectrum may be incomplete",
        "background": "the evidence that it stands out of the noise and the background is weak",
        "evidence": f"the evidence that it is no part of {other} is weak",
        "wandering": f"its apex wanders by {summary.compounds.spreads[r, 0]:.1f} s, and {other} has some of its ions",
        "unexplained": f"signal of {_percent(doubts.unexplained[r])} of its size is left unexplained under it",
        "twin": f"{_peak(summary, doubts.twin(r))} has its apex and many of its ions: they may be one compound",
    }
    return map(Doubt, doubts.sizes[r].tolist(), map(reasons.__getitem__, WEIGHTS))


def _findings(summary: Summary, r: int, is_refined: bool, targets: frozenset[str]) -> Iterator[Doubt]:
    compounds, heights = summary.compounds, np.diag(summary.levels)
    if compounds.pair_evidence[r]:
        yield Doubt(2 * _UNSURE, "it is probably two isomers, too close to tell apart: its apex and shape vary in step")
    overlapping = np.flatnonzero(summary.overlapping[:, r])
    unknown = (j for j in overlapping.tolist() if not {compounds.ids[r], compounds.ids[j]} <= targets)
    if any(heights[j] > _SLIGHT * heights[r] and _may_be_one(summary, r, j) for j in unknown):
        yield Doubt(_UNSURE, "it shares its apex and its groups of ions with another: they may be isotopologues")
    if compounds.spreads[r, 0] > _WANDERING * compounds.widths[r]:
        yield Doubt(_UNSURE, "its apex wanders from sample to sample: it may not be the same compound in all")
    if len(overlapping) and len(summary.measurements) < FEWEST_SAMPLES:
        yield Doubt(_UNSURE, "too few samples to separate it from its neighbour uniquely")
    if len(overlapping) and not is_refined:
        yield Doubt(_UNSURE, "overlaps another component, and no peak shape holds them apart")


def _may_be_one(summary: Summary, r: int, j: int) -> bool:
    compounds = summary.compounds
    if abs(compounds.times[r] - compounds.times[j]) > _ONE_APEX * compounds.widths[[r, j]].mean():
        return False
    ions = np.flatnonzero(compounds.spectra[r] + compounds.spectra[j])
    mz, pair = summary.instrument.mz[ions], compounds.spectra[[r, j]][:, ions]
    products = pair @ np.exp(-(((mz[:, None] - mz) / (2 * _LABELS)) ** 2)) @ pair.T
    return bool(products[0, 1] > _RELATED * np.sqrt(products[0, 0] * products[1, 1]))


def _peak(summary: Summary, r: int) -> str:
    ion = summary.instrument.mz[summary.compounds.spectra[r].argmax()]
    return f"the peak at {summary.retention_times[r]:.2f} min (m/z {ion:g})"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share < 1 else "100% or more"
