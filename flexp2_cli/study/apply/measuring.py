"""New samples as rows of a stored result's table. No sample's numbers depend on the others."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from flexp2_cli.prepare.coverage import measured_limits
from flexp2_cli.prepare.drift import estimate_drift
from flexp2_cli.records.measurement import Leftover, Measurement
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.records.survey import Drift, Landmarks
from flexp2_cli.records.targets import TargetReading
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.resolve.merging import merged_measurements
from flexp2_cli.resolve.summary import tables_of
from flexp2_cli.study.apply.stored import Stored
from flexp2_cli.study.shared.kernels import kernels_for
from flexp2_cli.study.shared.measuring import Ruler, measure_all, measured_span
from flexp2_cli.study.shared.sample_flags import NO_COMPOUND, OUTSIDE, alignment_flag, joined, listing, unrecorded_in
from flexp2_cli.study.shared.samples import Console, Sample
from flexp2_cli.study.shared.traces import write_traces
from flexp2_cli.study.shared.windows import Placed
from flexp2_cli.study.shared.work import LocalWork
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

EMPTY_ROW = {
    **dict.fromkeys(("areas", "area_errors", "apex_times", "heights"), np.nan),
    **dict.fromkeys(("below_detection", "poor_fit", "unknown_compound"), False),
}
_DRIFT_SLACK = 3  # peak widths beyond the drifts of the stored samples
_SAME_PLACE = 3  # peak widths
_NEWS = 3  # times the height of what the stored study left over at that place
_UNKNOWN = "the stored model has no such compound"
_NO_DRIFT = Drift(np.zeros(1), np.zeros(1), 0.0)
log = logging.getLogger("flexp2")


@dataclass
class Measured:
    """One sample's row of the table."""

    drift: Drift
    values: dict[str, np.ndarray]  # per compound, by the name of the peak table's field
    flag: str = ""
    failure: str = ""
    unexplained: list[Unexplained] = field(default_factory=list)
    targets: list[TargetReading] = field(default_factory=list)


def measure(
    stored: Stored,
    samples: Sequence[Sample],
    folder: Path,
    workers: LocalWorkers,
    console: Console,
    max_drift: float | None = None,
) -> dict[str, Measured]:
    """Their traces go into `folder`. `max_drift` (seconds) stands in place of the stored one."""
    landmarks, survey = stored.table.landmarks, _survey_settings(stored)
    if landmarks and max_drift is not None:
        landmarks = replace(landmarks, max_drift=max_drift)
    drifts = [estimate_drift(sample.overview().peaks, landmarks) if landmarks else _NO_DRIFT for sample in samples]
    runs = [
        Placed(sample.run, drift, measured_limits([sample.run.header])[0], stored.span)
        for sample, drift in zip(samples, drifts, strict=True)
    ]
    span = measured_span(survey, stored.width) if landmarks else (stored.span[0] - 1e-6, stored.span[1] + 1e-6)
    ruler = Ruler(stored.model, stored.settings("bin", BinSettings), span)
    with kernels_for(workers, console):
        outcomes = measure_all(runs, ruler, LocalWork(workers), console)
    outcomes = [one if isinstance(one, Failure) else merged_measurements(stored.model, [one])[0] for one in outcomes]
    write_traces(folder, stored.table, stored.merged, runs, outcomes, ruler.bins, workers)
    rows = {}
    for sample, drift, outcome in zip(samples, drifts, outcomes, strict=True):
        name = sample.file.sample
        if isinstance(outcome, Failure):
            log.error("%s: %s %s", name, outcome.message, outcome.details)
            rows[name] = Measured(drift, {}, failure=outcome.message)
        else:
            rows[name] = _row(name, outcome, drift, landmarks, stored)
    return rows


def _survey_settings(stored: Stored) -> SurveySettings:
    return SurveySettings(**stored.table.settings.get("survey", {}))


def _row(name: str, found: Measurement, drift: Drift, landmarks: Landmarks | None, stored: Stored) -> Measured:
    model, columns, survey = stored.merged, stored.columns, _survey_settings(stored)
    values = {field: table[0, columns] for field, table in tables_of([found], model.usual_misfits).items()}
    row, unknown_in = Measured(drift, values | {"unknown_compound": np.zeros(len(columns), bool)}), set()
    is_unlisted = ~np.isin(np.arange(len(model.compounds)), columns) & ~np.isin(model.compounds.ids, model.rejected)
    row.targets = list(found.targets)
    peaks = (*found.leftovers, *found.as_leftovers(is_unlisted, model.compounds, model.instrument))
    for peak in sorted(
        (one for one in peaks if survey.span[0] <= one.time <= survey.span[1]), key=lambda one: one.time
    ):
        inside = [one.id for one in stored.intervals if 60 * one.start <= peak.time <= 60 * one.end]
        if not inside and (peak.clearness < survey.min_signal or len(model.stretches)):
            continue
        row.unexplained.append(peak.described(name, _UNKNOWN if inside else OUTSIDE))
        if not _was_left_before(peak, row.unexplained[-1], stored, bool(inside)):
            unknown_in.add(inside[0] if inside else f"{peak.recorded / 60:.2f}")
            apart, widths = np.abs(model.compounds.times[columns] - peak.time), model.compounds.widths[columns]
            row.values["unknown_compound"] |= apart < _SAME_PLACE * (widths + peak.width)
    row.values["poor_fit"] |= row.values["unknown_compound"]
    row.flag = joined(
        _drift_flag(row, landmarks, stored),
        listing("unknown compound at", sorted(unknown_in, key=_leading_number)),
        listing(
            "the time or the m/z range was not recorded in",
            unrecorded_in(values["areas"], stored.table.interval_ids, stored.is_seldom_recorded),
        ),
    )
    return row


def _was_left_before(peak: Leftover, described: Unexplained, stored: Stored, is_inside: bool) -> bool:
    """What the stored study's own runs left over is listed, but is no news to be flagged every night."""
    ion = described.main_ions.partition(" ")[0]
    reach = _SAME_PLACE * max(stored.width, peak.width)
    elutions = stored.table.elutions
    if not is_inside and elutions is not None and np.abs(60 * elutions - peak.time).min(initial=np.inf) < reach:
        return True
    return any(
        abs(60 * place.retention_time - peak.time) < reach
        and ion in place.main_ions.split()
        and described.height < _NEWS * place.height
        for place in stored.unexplained_places
    )


def _leading_number(place: str) -> float:
    return float(place.replace(":", "-").split("-")[0])


def _drift_flag(row: Measured, landmarks: Landmarks | None, stored: Stored) -> str:
    if landmarks is None or not landmarks.max_drift:
        usual, own = stored.largest_apex_drift, stored.apex_drifts(row.values["apex_times"][None])
        if row.values["below_detection"].all():
            return f"{NO_COMPOUND}: a blank, or a drift out of range"
    elif unaligned := alignment_flag(row.drift, stored.table.drifts, landmarks):
        return unaligned
    else:
        usual, own = stored.largest_drift, row.drift.offsets
    worst = own[np.abs(own).argmax()]
    if abs(worst) > usual + _DRIFT_SLACK * stored.width:
        return f"drift out of range: {worst:+.1f} s, against at most {usual:.1f} s in the stored result"
    return ""
