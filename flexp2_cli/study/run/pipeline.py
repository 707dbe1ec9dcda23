"""`flexp2 run` and `flexp2 intervals`, step by step."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.naming import name_compounds
from flexp2_cli.identify.search import References
from flexp2_cli.identify.sought import sought_among
from flexp2_cli.outputs.results import PEAKS_FILE, write_study_result
from flexp2_cli.readers.runs.discover import Inputs
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import (
    BinSettings,
    FitSettings,
    IdentifySettings,
    OutputSettings,
    QuantifySettings,
    ReadSettings,
    SurveySettings,
)
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.run.amendments import with_earlier_names, with_earlier_quantities
from flexp2_cli.study.run.instructions import Instructions, edits_in
from flexp2_cli.study.run.interval_plan import IntervalPlan
from flexp2_cli.study.run.modelling import Method, Modelling
from flexp2_cli.study.run.settings_file import write_settings
from flexp2_cli.study.run.survey import Survey, survey_study
from flexp2_cli.study.run.views import remove_other_views
from flexp2_cli.study.shared.cache import absolute
from flexp2_cli.study.shared.concentrations import Request, quantified, read_request
from flexp2_cli.study.shared.folder import Folder
from flexp2_cli.study.shared.keys import file_digests, step_key
from flexp2_cli.study.shared.samples import Console, Reader, Sample, refuse_bad_files
from flexp2_cli.study.shared.workers import LocalWorkers

_DAMAGED = (
    "{} could not be read, so the study was learnt afresh. Its ids may have changed, and its names and concentrations "
    "are gone: run `flexp2 identify` and `flexp2 quantify` again."
)


@dataclass(frozen=True)
class Reading:
    """How the runs are read and surveyed."""

    inputs: Inputs
    read: ReadSettings
    bins: BinSettings
    survey: SurveySettings
    skip_bad: bool
    jobs: int


@dataclass(frozen=True)
class Study:
    reading: Reading
    fit: FitSettings
    output: OutputSettings
    references: References
    quantify: QuantifySettings
    intervals: Path | None
    scheduler: str | None
    force: bool
    targets_only: bool = False
    noise_table: Path | None = None  # that the fit's noise levels were read from

    def method(self) -> Method:
        stages = self.reading.survey, self.reading.bins, self.fit, self.settings()
        return Method(*stages, self.targets_only, self.scheduler, self.force)

    def settings(self) -> dict[str, Any]:
        read, bins, survey = asdict(self.reading.read), asdict(self.reading.bins), asdict(self.reading.survey)
        return {"command": "run", "read": read, "bin": bins, "survey": survey, "fit": asdict(self.fit)}


@dataclass(frozen=True)
class _Inputs:
    """All that the user gave, read."""

    samples: list[Sample]
    skipped: tuple[str, ...]
    instructions: Instructions
    notes: list[str]


def survey_only(
    reading: Reading, console: Console
) -> tuple[Survey, list[Interval], tuple[np.ndarray, np.ndarray], tuple[str, ...]]:
    """Also the proposal, the mean chromatogram, and the files that were left out."""
    with tempfile.TemporaryDirectory(prefix="flexp2-") as cache, LocalWorkers(reading.jobs) as workers:
        samples, skipped = _read(reading, Path(cache), workers, console)
        with one_blas_thread():
            survey = survey_study(samples, reading.survey, reading.bins)
        return survey, survey.proposed(), survey.chromatogram, skipped


def resolve_study(study: Study, folder: Folder, console: Console) -> PeakTable:
    plan, files = IntervalPlan(folder.path, study.intervals), study.reading.inputs.files
    request = read_request(
        study.quantify, RunNames([file.sample for file in files], [absolute(file) for file in files])
    )
    notes = [f"The edits in {plan.path} are used instead of {study.intervals}."] * plan.overrides_given
    notes += [*plan.warnings, *study.references.warnings]
    told = Instructions(
        sought_among(request.targets, study.references, study.quantify.compounds), edits_in(folder.path, notes)
    )
    with folder.plan_kept_on_failure(), LocalWorkers(study.reading.jobs) as workers:
        inputs = _Inputs(*_read(study.reading, folder.cache, workers, console), told, notes)
        table = None if study.force else folder.finished_table(_result_key(study, inputs, plan.standing))
        if table:
            _write_settings(study, folder)
            _finish(folder, table, inputs.samples, 0)
            return table
        earlier = folder.stored_table()
        if earlier and earlier.model and not (request.targets or earlier.settings.get("targets_by_run")):
            told = replace(told, sought=earlier.sought)
        is_damaged = earlier is None and not study.force and (folder.path / PEAKS_FILE).exists()
        warnings = [*study.reading.inputs.warnings, *notes, *[_DAMAGED.format(folder.path / PEAKS_FILE)] * is_damaged]
        modelling = Modelling(study.method(), inputs.samples, plan, told, earlier, folder, workers, console)
        found = modelling.table(warnings, partial(_write_settings, study, folder))
    asked = {
        "quantified_by_run": bool(study.quantify.samples or study.quantify.compounds),
        "targets_by_run": bool(study.quantify.compounds),
        "named_by_run": study.references.settings != IdentifySettings(),
    }
    table = replace(found.table, skipped=(*inputs.skipped, *found.table.skipped), settings=found.table.settings | asked)
    table = _publish(table, earlier, study, request, folder, console, _result_key(study, inputs, found.intervals))
    folder.prune_cache(found.lasting, ("window", "measured"))
    _finish(folder, table, inputs.samples, found.fitted_now)
    return table


def _read(
    reading: Reading, cache: Path, workers: LocalWorkers, console: Console
) -> tuple[list[Sample], tuple[str, ...]]:
    samples, failures = Reader(cache, reading.read, reading.bins).load(reading.inputs.files, workers, console)
    refuse_bad_files(failures, reading.skip_bad, len(samples))
    return samples, tuple(failure.message for failure in failures.values())


def _write_settings(study: Study, folder: Folder) -> None:
    """Only once the inputs are known to be usable."""
    folder.holds_work, reading = True, study.reading
    values: dict[str, Any] = {"inputs": reading.inputs.patterns, "intervals": study.intervals}
    for stage in (reading.read, reading.bins, reading.survey, study.fit, study.references.settings, study.quantify):
        values |= asdict(stage)
    values |= {"noise_levels": study.noise_table or study.fit.noise_levels, "targets_only": study.targets_only}
    write_settings(values | asdict(study.output), folder.path)


def _result_key(study: Study, inputs: _Inputs, intervals: Sequence[Interval] | None) -> str:
    search = study.references.settings
    references = file_digests(
        [*search.libraries, search.alkanes, search.fames, study.quantify.samples, study.quantify.compounds]
    )
    samples = [(sample.file.sample, absolute(sample.file), sample.run.file.name) for sample in inputs.samples]
    remarks = (
        inputs.skipped,
        study.reading.inputs.warnings,
        inputs.notes,
        inputs.instructions.edits,
        study.targets_only,
    )
    return step_key(intervals, samples, remarks, study.settings(), study.output, search, study.quantify, references)


def _publish(
    table: PeakTable,
    earlier: PeakTable | None,
    study: Study,
    request: Request,
    folder: Folder,
    console: Console,
    key: str,
) -> PeakTable:
    table = with_earlier_names(name_compounds(table, study.references), earlier)
    try:
        table = with_earlier_quantities(table, earlier) if request.is_empty else quantified(table, request)
    except Flexp2Error:
        if earlier is None:  # the user needs the peaks to correct the table of compounds
            write_study_result(table, folder.path, study.output)
        raise
    with console.progress("Writing the tables and the report", None):
        write_study_result(table, folder.path, study.output)
    remove_other_views(folder.path, {outcome.id for outcome in table.intervals if not outcome.failure})
    if "unfinished_runs" not in table.settings and not any(outcome.failure for outcome in table.intervals):
        folder.close(key)
    return table


def _finish(folder: Folder, table: PeakTable, samples: Sequence[Sample], fitted_now: int) -> None:
    files = {file for sample in samples for file in (sample.run.file, sample.overview_file)}
    folder.prune_cache(files)
    failed = [f"Interval {outcome.id}: {outcome.failure}" for outcome in table.intervals if outcome.failure]
    folder.record(
        table,
        [*table.skipped, *failed],
        table.quantification.failures if table.quantification and table.settings.get("quantified_by_run") else (),
        intervals=len(table.intervals),
        intervals_fitted=fitted_now,
        intervals_reused=len(table.intervals) - fitted_now - len(failed),
        intervals_failed=len(failed),
        skew=table.settings["skew"],
    )
