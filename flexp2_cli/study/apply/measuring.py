"""Measure new samples in the intervals of a stored result. No sample's numbers depend on the others."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flexp2_cli.prepare.drift import estimate_drift
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.records.survey import Drift, IonPeaks
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.study.apply.stored import Stored, StoredModel
from flexp2_cli.study.shared.audit import OUTSIDE, clear_peaks
from flexp2_cli.study.shared.candidates import margin
from flexp2_cli.study.shared.kernels import kernels_for
from flexp2_cli.study.shared.sample_flags import NO_COMPOUND, alignment_flag, joined, listing
from flexp2_cli.study.shared.samples import Console, Sample
from flexp2_cli.study.shared.table import UNMEASURED
from flexp2_cli.study.shared.windows import Alignment, Window
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

EMPTY_ROW = {**UNMEASURED, "unknown_compound": False}
_SAMPLES_PER_TASK = 100
_DRIFT_SLACK = 3  # peak widths beyond the drifts of the stored samples
_SAME_PLACE = 3  # peak widths
_NEWS = 3  # times the height of what the stored study left over at that place
_NO_DRIFT = Drift(np.zeros(1), np.zeros(1), 0.0)
log = logging.getLogger("flexp2")


@dataclass
class Measured:
    """One sample's row of the table."""

    drift: Drift
    values: dict[str, np.ndarray]  # per compound, by the name of the peak table's field
    unknown_in: list[str] = field(default_factory=list)  # ids of intervals, or times outside them
    flag: str = ""
    failure: str = ""
    unexplained: list[Unexplained] = field(default_factory=list)


@dataclass(frozen=True)
class _Task:
    model: StoredModel
    window: Window


def measure(stored: Stored, samples: Sequence[Sample], workers: LocalWorkers, console: Console) -> dict[str, Measured]:
    bins = stored.settings("bin", BinSettings)
    rows = {sample.file.sample: _placed(stored, sample.file.sample, sample.overview().peaks) for sample in samples}
    tasks = []
    for first in range(0, len(samples), _SAMPLES_PER_TASK):
        runs = [sample.run for sample in samples[first : first + _SAMPLES_PER_TASK]]
        alignment = Alignment(runs, [rows[run.header.sample].drift for run in runs], stored.width, stored.span, bins)
        tasks += [_Task(model, alignment.window((model.outcome.start, model.outcome.end))) for model in stored.models]
    with kernels_for(workers, console), console.progress(f"Quantifying {len(samples)} runs", len(tasks)) as advance:
        while tasks:
            tasks = _work_through(tasks, rows, stored, workers, advance)
    for row in rows.values():
        row.flag = _flag(row, stored)
        row.unexplained.sort(key=lambda peak: (peak.retention_time, peak.main_ions))
    return rows


def _work_through(
    tasks: list[_Task], rows: dict[str, Measured], stored: Stored, workers: LocalWorkers, advance: Callable[[], None]
) -> list[_Task]:
    """Returns the samples of failed tasks one by one, so that a run which breaks the fit costs only its own row."""
    singles = []
    for task, result in workers.map(_measure, tasks):
        window = task.window
        if not isinstance(result, Failure):
            _enter(rows, stored, task.model.outcome, *result)
            advance()
            continue
        task.model.read()  # stops the command if the stored result is at fault
        log.error("Interval %s: %s %s", task.model.outcome.id, result.message, result.details)
        if len(window.runs) == 1:
            rows[window.runs[0].header.sample].failure = f"interval {task.model.outcome.id} failed. {result.message}"
        else:
            pairs = zip(window.runs, window.shifts, strict=True)
            singles += [_Task(task.model, replace(window, runs=(run,), shifts=(shift,))) for run, shift in pairs]
    return singles


def _placed(stored: Stored, sample: str, peaks: IonPeaks) -> Measured:
    """An empty row with the run's drift, and with its clear peaks that no interval covers."""
    table = stored.table
    values = {name: np.full(len(table.ids), empty) for name, empty in EMPTY_ROW.items()}
    if table.landmarks is None or table.elutions is None:
        return Measured(_NO_DRIFT, values)
    row = Measured(estimate_drift(peaks, table.landmarks), values)
    least = table.settings.get("survey", {}).get("min_signal", SurveySettings.min_signal)
    times = row.drift.align(peaks.times)
    outside = np.all([(times < 60 * one.start) | (times > 60 * one.end) for one in table.intervals], axis=0)
    for peak in clear_peaks(sample, peaks.where(outside), stored.width, least):
        row.unexplained.append(replace(peak, reason=OUTSIDE))
        if np.abs(60 * table.elutions - _aligned(peak, row.drift)).min(initial=np.inf) > _SAME_PLACE * stored.width:
            row.unknown_in.append(f"{peak.retention_time:.2f}")
    return row


def _aligned(peak: Unexplained, drift: Drift) -> float:
    return float(drift.align(np.array(60 * peak.retention_time)))


def _measure(task: _Task) -> tuple[tuple[str, ...], dict[str, np.ndarray], tuple[Unexplained, ...]]:
    """The samples that were measured, their values (samples x components), and the peaks that the model lacks."""
    from flexp2_cli.resolve.new_samples import measure_new_samples

    model = task.model.read()
    slices = task.window.cut_on(model.mz, model.spectra)
    if slices is None:
        return (), {}, ()
    found = measure_new_samples(model, slices)
    values = {
        name: getattr(found, name) for name in ("areas", "area_errors", "apex_times", "heights", "below_detection")
    }
    values["poor_fit"] = np.broadcast_to(found.poor_fit[:, None], found.areas.shape)
    return slices.samples, values, found.unexplained


def _enter(
    rows: dict[str, Measured],
    stored: Stored,
    outcome: IntervalOutcome,
    samples: Sequence[str],
    values: dict[str, np.ndarray],
    unexplained: Sequence[Unexplained],
) -> None:
    columns = np.flatnonzero(np.array(stored.table.interval_ids) == outcome.id)
    for position, sample in enumerate(samples):
        for name, array in values.items():
            rows[sample].values[name][columns] = array[position, stored.table.components[columns]]
    for peak in unexplained:
        row = rows[peak.sample]
        time = _aligned(peak, row.drift)
        is_best_view = max(stored.models, key=lambda model: margin(model.outcome, time)).outcome == outcome
        row.unexplained += [peak] * is_best_view
        if (is_best_view or margin(outcome, time) > _SAME_PLACE * stored.width) and not _was_left_before(
            peak, time, stored
        ):
            row.unknown_in += [outcome.id] * (outcome.id not in row.unknown_in)
            row.values["unknown_compound"][columns] = row.values["poor_fit"][columns] = True


def _was_left_before(peak: Unexplained, time: float, stored: Stored) -> bool:
    """What the stored study's own runs left over is listed, but is no news to be flagged every night."""
    ion = peak.main_ions.partition(" ")[0]
    return any(
        abs(60 * place.retention_time - time) < _SAME_PLACE * stored.width
        and ion in place.main_ions.split()
        and peak.height < _NEWS * place.height
        for place in stored.unexplained_places
    )


def _flag(row: Measured, stored: Stored) -> str:
    missing = {stored.table.interval_ids[column] for column in np.flatnonzero(np.isnan(row.values["areas"]))}
    return joined(
        _drift_flag(row, stored),
        listing("unknown compound at", sorted(row.unknown_in, key=_leading_number)),
        listing("the time or the m/z range was not recorded in", sorted(missing, key=_leading_number)),
    )


def _leading_number(place: str) -> float:
    return float(place.replace(":", "-").split("-")[0])


def _drift_flag(row: Measured, stored: Stored) -> str:
    table = stored.table
    if table.landmarks is None or not table.landmarks.max_drift:
        known, own = _apex_drift(table.apex_times, table), _apex_drift(row.values["apex_times"][None], table)
        if row.values["below_detection"].all():
            return f"{NO_COMPOUND}: a blank, or a drift out of range"
    elif unaligned := alignment_flag(row.drift, table.drifts, table.landmarks):
        return unaligned
    else:
        known, own = np.concatenate([drift.offsets for drift in table.drifts]), row.drift.offsets
    usual, worst = np.abs(known).max(initial=0), own[np.abs(own).argmax()]
    if abs(worst) > usual + _DRIFT_SLACK * stored.width:
        return f"drift out of range: {worst:+.1f} s, against at most {usual:.1f} s in the stored result"
    return ""


def _apex_drift(apex_times: np.ndarray, table: PeakTable) -> np.ndarray:
    """Seconds per sample, where there are no landmarks: the median lag of its detected compounds."""
    return 60 * np.ma.median(np.ma.masked_invalid(apex_times - table.retention_times), axis=1).filled(0)
