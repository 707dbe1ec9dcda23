"""What the user must hear of the curves: warnings, and the failures that change the exit code."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flexp2_cli.quantify.standards import INTERFERENCE
from flexp2_cli.quantify.statistics import median
from flexp2_cli.records.quantification import (
    ADDITION,
    FAIL,
    UNCALIBRATED,
    WRONG_IDENTITY,
    Curve,
    Flag,
    Injection,
    Quantification,
)
from flexp2_cli.wording import first_few

_LISTED = 5
_DISAGREEMENT = 2 / 3  # of the tolerance, between the recoveries of two batches that share a curve


@dataclass(frozen=True)
class _Served:
    """A curve, and the runs that it served."""

    curve: Curve
    label: str
    unit: str
    runs: list[Injection]
    types: np.ndarray
    flags: np.ndarray
    recoveries: np.ndarray

    def having(self, flag: int, kind: str) -> list[int]:
        return np.flatnonzero((self.flags & flag != 0) & (self.types == kind)).tolist()

    def with_recoveries(self, rows: Sequence[int]) -> str:
        return _some([f"{self.runs[k].sample} ({_recovery(self.recoveries[k])})" for k in rows])

    def calibrants(self) -> list[int]:
        rows = np.flatnonzero(self.types == "standard").tolist()
        name = self.curve.compound
        return [k for k in rows if self.runs[k].level(name) > 0 and not self.runs[k].is_excluded(name)]


def failures_of(found: Quantification) -> Iterator[str]:
    for one in _served(found):
        if one.curve.verdict == FAIL:
            yield f"The calibration of {one.label} failed: {one.curve.reason}."
        elif failed := one.having(Flag.FAILED_CHECK, "check"):
            yield f"A check of {one.label} failed: {one.with_recoveries(failed)}."


def warnings_of(found: Quantification) -> Iterator[str]:
    served = _served(found)
    without = [one.label for one in served if one.curve.verdict == UNCALIBRATED]
    asks_only_for_areas = found.settings["compounds"] and not found.settings["samples"] and len(without) == len(served)
    if without and not asks_only_for_areas:
        yield f"No standard gives the concentration of {_some(without)}, so there are only responses."
    yield from _wrong_identities(found)
    for one in served:
        yield from _curve_warnings(one)
    yield from _pooled(served, found.settings["tolerance"]) if found.settings["pool_batches"] else _borrowed(served)
    yield from _above_range(served)


def _wrong_identities(found: Quantification) -> Iterator[str]:
    is_latest = np.array([not one.sheet for one in found.injections], bool)
    causes = {Flag.ION_RATIO: "its ions have other ratios", Flag.RETENTION_TIME: "it is off that compound's time"}
    for flag, cause in causes.items():
        for target, table, column in found.columns():
            if samples := [
                found.injections[k].sample for k in np.flatnonzero(is_latest & (table.flags[:, column] & flag != 0))
            ]:
                yield f"The peak in {_some(samples)} is not reported as {target.name}: {cause}."


def _served(found: Quantification) -> list[_Served]:
    types = np.array([one.type for one in found.injections])
    flags, recoveries, served = found.concentrations.flags, found.concentrations.recoveries, []
    for curve, target, t, rows in found.calibrations():
        label, runs = found.label(curve), [found.injections[k] for k in np.flatnonzero(rows).tolist()]
        served.append(_Served(curve, label, target.unit, runs, types[rows], flags[rows, t], recoveries[rows, t]))
    return served


def _curve_warnings(one: _Served) -> Iterator[str]:
    if left_out := one.having(Flag.EXCLUDED, "standard"):
        causes = [f"{one.runs[k].sample} ({_why_left_out(one, k)})" for k in left_out]
        yield f"Left out of the curve of {one.label}: {_some(causes)}."
    kept = [k for k in one.having(Flag.FAILED_STANDARD, "standard") if k not in left_out]
    if kept and one.curve.verdict != FAIL:
        why = "stays in the line" if one.curve.curve == ADDITION else "too few would remain without it"
        yield f"A standard of {one.label} is off, but {why}: {one.with_recoveries(kept)}."
    if dirty := one.having(Flag.CARRY_OVER, "blank"):
        yield (
            f"Carry-over or contamination of {one.label}: over {INTERFERENCE:.0%} of the lowest standard in "
            f"the blank {_some([one.runs[k].sample for k in dirty])}."
        )
    if np.isfinite(one.curve.native) and one.curve.curve != ADDITION:
        amount = f"{one.curve.native:.3g} {one.unit}".strip()
        has_zero = any(run.type == "standard" and run.level(one.curve.compound) == 0 for run in one.runs)
        evidence = "The zero standard" if has_zero else "By the curve's intercept, each standard"
        yield (
            f"{evidence} of {one.label} holds {amount} that was not added, so the results may be low by as much. "
            "If the standards are a spiked sample or matrix, give --curve addition."
        )


def _borrowed(served: Sequence[_Served]) -> Iterator[str]:
    """Of each batch without standards, unless only one curve could serve it and its checks vouch for that."""
    compounds = defaultdict(list)
    for one in (one for one in served if one.calibrants()):
        is_only = one.label == one.curve.compound
        checked = {run.batch for run in one.runs if run.type == "check" and is_only}
        measured = dict.fromkeys(run.batch for run in one.runs if run.type == "sample")
        for batch in (batch for batch in measured if batch != one.curve.batch and batch not in checked):
            compounds[one.curve.batch, one.curve.compound].append(batch or "(unnamed)")
    alike = defaultdict(list)
    for (lender, compound), batches in compounds.items():
        alike[lender, _some(batches)].append(compound)
    for (lender, names), own in alike.items():
        yield f"No standards of {_some(own)} are in batch {names}, so batch {lender or '(unnamed)'} lends its curve."


def _pooled(served: Sequence[_Served], tolerance: float) -> Iterator[str]:
    for one in served:
        by_batch = defaultdict(list)
        for k in one.calibrants():
            by_batch[one.runs[k].batch or "(unnamed)"].append(one.recoveries[k])
        levels = sorted((level, name) for name, own in by_batch.items() if np.isfinite(level := median(np.array(own))))
        if levels and levels[-1][0] - levels[0][0] > _DISAGREEMENT * tolerance:
            ends = " and ".join(f"{level:.0f}% in batch {name}" for level, name in (levels[0], levels[-1]))
            yield f"The batches' standards of {one.label} disagree: they recover {ends}. Leave out --pool-batches."


def _above_range(served: Sequence[_Served]) -> Iterator[str]:
    """Too little internal standard also raises a response, and diluting does not cure that."""
    above = [
        (one.curve.compound, one.runs[k].sample)
        for one in served
        for k in one.having(Flag.ABOVE_RANGE, "sample")
        if not one.flags[k] & Flag.INTERNAL_STANDARD
    ]
    if above:
        compounds, samples = (_some(list(dict.fromkeys(names))) for names in zip(*above, strict=True))
        yield f"Above the highest standard: {compounds} in {samples}. Dilute and inject again."


def _why_left_out(one: _Served, k: int) -> str:
    flags, recovery = one.flags[k], one.recoveries[k]
    if one.runs[k].is_excluded(one.curve.compound):
        return "as asked"
    if flags & WRONG_IDENTITY:
        return "wrong ion ratios" if flags & Flag.ION_RATIO else "wrong time"
    if flags & (Flag.NOT_MEASURED | Flag.BELOW_DETECTION):
        return "not measured" if flags & Flag.NOT_MEASURED else "not detected"
    return "no internal standard" if flags & Flag.INTERNAL_STANDARD and np.isnan(recovery) else _recovery(recovery)


def _recovery(percent: float) -> str:
    return f"recovery {percent:.0f}%" if np.isfinite(percent) else "no value"


def _some(items: Sequence[str]) -> str:
    return first_few(items, _LISTED)
