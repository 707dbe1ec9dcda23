"""A compound's grade follows from one number, its doubt: the relative error that its areas may have.

Unlike the error bars, that includes a factor common to all samples, and the chance that it is no compound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.resolve.summary import CUT_OFF, Summary

POOR, DOUBTFUL, GOOD = "poor", "doubtful", "good"
PROBABLY_TWO = 60.0  # chi-square
FEWEST_SAMPLES = 4  # PARAFAC2 is not known to be unique with fewer (ten Berge and Kiers, 1996)
_GOOD_BELOW, _POOR_FROM = 0.032, 0.068
_UNSURE = 0.045  # for a finding that has no size
_PER_UNEXPLAINED, _PER_LEEWAY, _PER_EDGE, _PER_DEPARTURE = 0.28, 0.3, 0.4, 0.15
_EVIDENCE = 5.0  # the doubt is this over the evidence
_OVERLAPPING = 0.05  # of one's height, at the other's apex
_ONE_APEX = 0.5  # peak widths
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


def grade(summary: Summary, end: str, is_refined: bool) -> list[Grade]:
    """`end` names what cuts a peak off."""
    lasting, signal = (summary.table("unexplained") * summary.is_seen[:, :, None]).transpose(2, 0, 1)
    left = np.sqrt(np.maximum(lasting.sum(0) - 2 * np.linalg.norm(lasting, axis=0), 0) / (signal.sum(0) + 1e-30))
    measures = np.column_stack(
        [summary.relative("noise_errors"), summary.relative("misfit_errors"), left, summary.edges]
    )
    grades = []
    for r, (noise, misfit, unexplained, edge) in enumerate(measures.tolist()):
        if summary.compounds.is_private[r]:
            grades.append(Grade("peak", POOR, "only in a run that is unlike the others, which are not measured for it"))
            continue
        if edge > CUT_OFF:
            grades.append(Grade("cut-off", POOR, f"cut off where {end}, so its areas may be too low or too high"))
            continue
        doubts = [
            Doubt(noise, f"noise and overlap leave its areas uncertain by {_percent(noise)}"),
            Doubt(misfit, f"its ions disagree on its areas by {_percent(misfit)}"),
            Doubt(
                _PER_UNEXPLAINED * unexplained,
                f"signal of {_percent(unexplained)} of its size is left unexplained under it",
            ),
            Doubt(_PER_EDGE * edge, f"it is still at {_percent(edge)} of its height where {end}"),
            *_as_learnt(summary, r, is_refined),
        ]
        grades.append(Grade("peak", *_verdict(sorted(doubts, reverse=True))))
    return grades


def _verdict(doubts: list[Doubt]) -> tuple[str, str]:
    total = np.linalg.norm([doubt.size for doubt in doubts])
    if total < _GOOD_BELOW:
        return GOOD, "well above the noise, and well separated"
    reason = "; ".join(doubt.reason for doubt in doubts[:2] if doubt.size >= _WORTH_TELLING * doubts[0].size)
    return DOUBTFUL if total < _POOR_FROM else POOR, reason


def _as_learnt(summary: Summary, r: int, is_refined: bool) -> Iterator[Doubt]:
    compounds, heights = summary.compounds, np.diag(summary.levels)
    yield Doubt(_EVIDENCE / (compounds.evidence[r] + 1), "the evidence that it is a compound of its own is weak")
    yield Doubt(_PER_LEEWAY * compounds.leeways[r], "its spectrum varies along the peak or between samples")
    yield Doubt(_PER_DEPARTURE * compounds.looseness[r], "its shape is irregular: it may be more than one compound")
    if compounds.doubling[r]:
        yield Doubt(_UNSURE, "it is probably two isomers, too close to tell apart: its apex and shape change in step")
    overlapping = np.flatnonzero((summary.levels[:, r] > _OVERLAPPING * heights) & (np.arange(len(heights)) != r))
    if any(heights[j] > _SLIGHT * heights[r] and _may_be_one(summary, r, j) for j in overlapping.tolist()):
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


def _percent(share: float) -> str:
    return f"{share:.0%}" if share < 1 else "100% or more"
