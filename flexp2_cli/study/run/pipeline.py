"""`flexp2 run` and `flexp2 intervals`, step by step."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.naming import name_compounds
from flexp2_cli.identify.search import References
from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.results import write_study_result
from flexp2_cli.prepare.mass_correction import correction_notes, scale_used
from flexp2_cli.prepare.run_faults import MISSING, SATURATED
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
from flexp2_cli.study.run.completion import Completed, Completion
from flexp2_cli.study.run.fitting import Fitted, Fitter, Job, plan_job, remove_other_models
from flexp2_cli.study.run.interval_plan import IntervalPlan
from flexp2_cli.study.run.survey import Survey, align, survey_file, survey_study
from flexp2_cli.study.shared.cache import absolute
from flexp2_cli.study.shared.concentrations import Request, quantified, read_request
from flexp2_cli.study.shared.folder import Folder
from flexp2_cli.study.shared.kernels import prepare_kernels
from flexp2_cli.study.shared.keys import file_digests, step_key
from flexp2_cli.study.shared.sample_flags import alignment_flag, joined, listing
from flexp2_cli.study.shared.samples import Console, Reader, Sample, refuse_bad_files, run_warnings
from flexp2_cli.study.shared.table import compound_columns
from flexp2_cli.study.shared.windows import Alignment
from flexp2_cli.study.shared.workers import LocalWorkers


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

    def skew(self, survey: Survey) -> float:
        """The published and classic methods stay plain, unless a number is given."""
        if isinstance(self.fit.deskew, str):
            return survey.skew if self.fit.deskew == "auto" and self.fit.method == "flexible" else 0.0
        return self.fit.deskew

    def settings(self) -> dict[str, Any]:
        read, bins, survey = asdict(self.reading.read), asdict(self.reading.bins), asdict(self.reading.survey)
        return {"command": "run", "read": read, "bin": bins, "survey": survey, "fit": asdict(self.fit)}


@dataclass(frozen=True)
class Surveyed:
    samples: list[Sample]
    skipped: tuple[str, ...]
    survey: Survey
    alignment: Alignment


def survey_only(reading: Reading, console: Console) -> Surveyed:
    with tempfile.TemporaryDirectory(prefix="flexp2-") as cache, LocalWorkers(reading.jobs) as workers:
        return _survey(reading, Path(cache), *_read(reading, Path(cache), workers, console))


def resolve_study(study: Study, folder: Folder, console: Console, settings_file: str) -> PeakTable:
    """`settings_file` is the text of settings.toml, which is written once the inputs are known to be usable."""
    plan, files = IntervalPlan(folder.path, study.intervals), study.reading.inputs.files
    request = read_request(
        study.quantify, RunNames([file.sample for file in files], [absolute(file) for file in files])
    )
    with folder.plan_kept_on_failure(), LocalWorkers(study.reading.jobs) as workers:
        samples, skipped = _read(study.reading, folder.cache, workers, console)
        if not study.scheduler and not survey_file(samples, study.reading.survey, folder.cache).exists():
            prepare_kernels(workers, console)  # on a core that the survey leaves idle
        surveyed = _survey(study.reading, folder.cache, samples, skipped)
        intervals = plan.settle(surveyed.survey.proposed)
        folder.holds_work = True
        with atomic_path(folder.path / "settings.toml") as temporary:
            temporary.write_text(settings_file, encoding="utf-8", errors="replace")
        settings = replace(study.fit, deskew=study.skew(surveyed.survey))
        jobs = [plan_job(interval, surveyed.alignment, settings) for interval in intervals]
        notes = [f"The edits in {plan.path} are used instead of {study.intervals}."] * plan.overrides_given
        notes += [*plan.warnings, *study.references.warnings]
        key = _result_key(study, surveyed, jobs, notes)
        drifts = dict(zip((sample.file.sample for sample in surveyed.samples), surveyed.survey.drifts, strict=True))
        fitter = Fitter(folder.path, drifts, study.settings(), workers, study.scheduler, console, study.force)
        table = None if study.force else folder.finished_table(key)
        if table is None:
            folder.reopen()
            least = study.reading.survey.min_signal
            done = Completion(fitter, samples, surveyed.alignment, settings, least, plan.is_proposal).complete(jobs)
    if table is None:
        table = _peak_table(study, surveyed, done, [*notes, *_data_warnings(surveyed, done.fits)])
        table = _publish(table, study, request, folder, console, key)
    _finish(folder, table, surveyed, study, len(fitter.fitted_now))
    return table


def _read(
    reading: Reading, cache: Path, workers: LocalWorkers, console: Console
) -> tuple[list[Sample], tuple[str, ...]]:
    samples, failures = Reader(cache, reading.read, reading.bins).load(reading.inputs.files, workers, console)
    refuse_bad_files(failures, reading.skip_bad, len(samples))
    return samples, tuple(failure.message for failure in failures.values())


def _survey(reading: Reading, cache: Path, samples: list[Sample], skipped: tuple[str, ...]) -> Surveyed:
    with one_blas_thread():
        survey = survey_study(samples, reading.survey, reading.bins, cache)
    return Surveyed(samples, skipped, survey, align(samples, survey.drifts, survey.landmarks.width, reading.bins))


def _result_key(study: Study, surveyed: Surveyed, jobs: Sequence[Job], notes: list[str]) -> str:
    search = study.references.settings
    references = file_digests(
        [*search.libraries, search.alkanes, search.fames, study.quantify.samples, study.quantify.compounds]
    )
    samples = [(sample.file.sample, absolute(sample.file), sample.run.file.name) for sample in surveyed.samples]
    remarks = (surveyed.skipped, study.reading.inputs.warnings, notes)
    return step_key(
        [job.outcome for job in jobs],
        samples,
        remarks,
        study.settings(),
        study.output,
        search,
        study.quantify,
        references,
    )


def _data_warnings(surveyed: Surveyed, fits: Sequence[Fitted]) -> list[str]:
    warnings = run_warnings(surveyed.samples, surveyed.alignment.span)
    told = {MISSING, SATURATED, *(note for sample in surveyed.samples for note in sample.run.header.warnings)}
    counted = Counter(warning for fit in fits for warning in fit.warnings)
    # What holds for most intervals, such as a narrowed m/z range, concerns the study as a whole.
    common = [warning for warning, count in counted.items() if count > len(fits) / 2]
    return warnings + [warning for warning in common if not any(note in warning for note in told)]


def _unrecorded(sample: str, done: Completed) -> list[str]:
    """The intervals in which a sample has an empty cell."""
    with_gap = {
        one.interval.id
        for one in done.compounds
        if sample in one.samples and np.isnan(one.measurements["areas"][one.samples.index(sample)])
    }
    return [
        fit.outcome.id for fit in done.fits if fit.outcome.id in with_gap or (fit.samples and sample not in fit.samples)
    ]


def _peak_table(study: Study, surveyed: Surveyed, done: Completed, warnings: list[str]) -> PeakTable:
    survey, fits, names = surveyed.survey, done.fits, [sample.file.sample for sample in surveyed.samples]
    flags = [
        joined(
            alignment_flag(drift, survey.drifts, survey.landmarks),
            listing("not recorded in", _unrecorded(name, done)),
        )
        for name, drift in zip(names, survey.drifts, strict=True)
    ]
    scales = tuple(scale_used(sample.run.header, study.reading.bins) for sample in surveyed.samples)
    return PeakTable(
        **compound_columns(done.compounds, names),
        sample_flags=tuple(flags),
        intervals=tuple(fit.outcome for fit in fits),
        chromatogram_times=survey.chromatogram_times,
        chromatogram=survey.chromatogram,
        skipped=surveyed.skipped,
        inputs=tuple(sample.run.source for sample in surveyed.samples),
        settings={
            **study.settings(),
            "skew": study.skew(survey),
            "quantified_by_run": bool(study.quantify.samples or study.quantify.compounds),
            "named_by_run": study.references.settings != IdentifySettings(),
        },
        warnings=(*study.reading.inputs.warnings, *correction_notes(names, scales), *warnings),
        landmarks=survey.landmarks,
        drifts=survey.drifts,
        sample_paths=tuple(absolute(sample.file) for sample in surveyed.samples),
        elutions=survey.elutions,
        mass_scales=scales,
        unexplained=tuple(done.unexplained),
    )


def _with_earlier_names(table: PeakTable, earlier: PeakTable | None) -> PeakTable:
    """Names that `flexp2 identify` added stay for as long as the compounds do."""
    if table.matches or not earlier or not earlier.matches or earlier.settings.get("named_by_run"):
        return table
    if earlier.ids == table.ids and np.array_equal(earlier.spectra, table.spectra):
        return replace(table, matches=earlier.matches)
    lost = "The compounds have changed and lost their names. Run `flexp2 identify` again, or add --library here."
    return replace(table, warnings=(*table.warnings, lost))


def _with_earlier_quantities(table: PeakTable, earlier: PeakTable | None) -> PeakTable:
    """What `flexp2 quantify` added stays for as long as the areas do."""
    if not earlier or not earlier.quantification or earlier.settings.get("quantified_by_run"):
        return table
    is_same = (earlier.samples, earlier.ids) == (table.samples, table.ids)
    if is_same and np.array_equal(earlier.areas, table.areas, equal_nan=True):
        return replace(table, quantification=earlier.quantification, sample_flags=earlier.sample_flags)
    lost = "The areas have changed, so the concentrations are gone. Run `flexp2 quantify` again, or add --samples here."
    return replace(table, warnings=(*table.warnings, lost))


def _publish(table: PeakTable, study: Study, request: Request, folder: Folder, console: Console, key: str) -> PeakTable:
    earlier = folder.stored_table()
    table = _with_earlier_names(name_compounds(table, study.references), earlier)
    try:
        table = _with_earlier_quantities(table, earlier) if request.is_empty else quantified(table, request)
    except Flexp2Error:
        if earlier is None:  # the user needs the peaks to correct the table of compounds
            write_study_result(table, folder.path, study.output)
        raise
    with console.progress("Writing the tables and the report", None):
        write_study_result(table, folder.path, study.output)
    remove_other_models(folder.path, {outcome.id for outcome in table.intervals if not outcome.failure})
    if not any(outcome.failure for outcome in table.intervals):
        folder.close(key)
    return table


def _finish(folder: Folder, table: PeakTable, surveyed: Surveyed, study: Study, fitted_now: int) -> None:
    files = {file for sample in surveyed.samples for file in (sample.run.file, sample.overview_file)}
    folder.prune_cache({*files, survey_file(surveyed.samples, study.reading.survey, folder.cache)})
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
