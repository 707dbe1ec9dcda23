"""What the user must hear of a quantification: warnings, and the failures that change the exit code."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexp2_cli.quantify.concentrations import CARRY_OVER
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.records.quantification import FAIL, UNCALIBRATED, Concentrations, Curve, Flag, Target
from flexp2_cli.wording import first_few

_LISTED = 5


def failures_of(runs: Runs, curves: Sequence[Curve], found: Concentrations) -> Iterator[str]:
    recoveries = found.recoveries
    for t, curve in enumerate(curves):
        if curve.verdict == FAIL:
            yield f"The calibration of {curve.compound} failed: {curve.reason}."
        elif len(failed := np.flatnonzero(found.flags[:, t] & Flag.FAILED_CHECK)):
            checks = [f"{runs.injections[k].sample} ({_recovery(recoveries[k, t])})" for k in failed.tolist()]
            yield f"A check of {curve.compound} failed: {_some(checks)}."


def warnings_of(runs: Runs, curves: Sequence[Curve], found: Concentrations) -> Iterator[str]:
    recoveries, names = found.recoveries, [one.sample for one in runs.injections]
    if without := [curve.compound for curve in curves if curve.verdict == UNCALIBRATED]:
        yield f"No standard gives the concentration of {_some(without)}, so there are only responses."
    for t, curve in enumerate(curves):
        flags = found.flags[:, t]
        if len(left_out := np.flatnonzero((flags & Flag.EXCLUDED != 0) & (runs.types == "standard"))):
            causes = [
                f"{names[k]} ({_why_left_out(runs, k, curve, flags[k], recoveries[k, t])})" for k in left_out.tolist()
            ]
            yield f"Left out of the curve of {curve.compound}: {_some(causes)}."
        if curve.verdict != FAIL and len(kept := np.flatnonzero(flags & _STANDARD_FLAGS == Flag.FAILED_STANDARD)):
            misses = [f"{names[k]} ({_recovery(recoveries[k, t])})" for k in kept]
            yield f"A standard of {curve.compound} is off, but too few would remain without it: {_some(misses)}."
        if len(dirty := np.flatnonzero((flags & Flag.CARRY_OVER != 0) & (runs.types == "blank"))):
            yield (
                f"Carry-over or contamination of {curve.compound}: over {CARRY_OVER:.0%} of the lowest standard in "
                f"the blank {_some([names[k] for k in dirty])}."
            )
    above = (found.flags & Flag.ABOVE_RANGE != 0) & (runs.types == "sample")[:, None]
    if above.any():
        compounds = _some([curves[t].compound for t in np.flatnonzero(above.any(0)).tolist()])
        samples = _some([names[k] for k in np.flatnonzero(above.any(1))])
        yield f"Above the highest standard: {compounds} in {samples}. Dilute and inject again."


def standard_warning(runs: Runs, standard: Target, is_off: np.ndarray) -> list[str]:
    """A blank may be plain solvent."""
    samples = [runs.injections[k].sample for k in np.flatnonzero(is_off & (runs.types != "blank")).tolist()]
    return [f"The internal standard {standard.name} is missing or far off in {_some(samples)}."] * bool(samples)


_STANDARD_FLAGS = Flag.FAILED_STANDARD | Flag.EXCLUDED


def _why_left_out(runs: Runs, k: int, curve: Curve, flags: int, recovery: float) -> str:
    if runs.injections[k].is_excluded(curve.compound):
        return "as asked"
    if flags & (Flag.NOT_MEASURED | Flag.BELOW_DETECTION):
        return "not measured" if flags & Flag.NOT_MEASURED else "not detected"
    return "no internal standard" if flags & Flag.INTERNAL_STANDARD and np.isnan(recovery) else _recovery(recovery)


def _recovery(percent: float) -> str:
    return f"recovery {percent:.0f}%" if np.isfinite(percent) else "no value"


def _some(items: Sequence[str]) -> str:
    return first_few(items, _LISTED)
