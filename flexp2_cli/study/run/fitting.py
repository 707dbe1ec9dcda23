"""Fit the intervals whose stored model is missing or out of date, here or on a cluster."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import write_errors
from flexp2_cli.outputs.results import MODEL_FILE
from flexp2_cli.outputs.stored.hdf5 import read_model, write_model
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.survey import Drift, Interval
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.study.run.cluster import Cluster
from flexp2_cli.study.shared.candidates import Candidate, candidates_of
from flexp2_cli.study.shared.folder import model_path
from flexp2_cli.study.shared.kernels import prepare_kernels
from flexp2_cli.study.shared.keys import step_key
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.windows import MIN_SCANS, Alignment, Window
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

_INTERVAL_ID = re.compile(r"\d+\.\d{4}-\d+\.\d{4}")
log = logging.getLogger("flexp2")


@dataclass(frozen=True)
class Job:
    outcome: IntervalOutcome
    window: Window
    settings: FitSettings


@dataclass(frozen=True)
class Fitted:
    outcome: IntervalOutcome
    candidates: Sequence[Candidate] = ()
    warnings: tuple[str, ...] = ()  # about the data, not about the fit
    samples: tuple[str, ...] = ()
    unexplained: tuple[Unexplained, ...] = ()


def plan_job(interval: Interval, alignment: Alignment, settings: FitSettings, bridge: bool = False) -> Job:
    window = alignment.window((interval.start, interval.end))
    settings = replace(settings, rank=interval.rank or settings.rank)
    runs = [(run.header.sample, run.source.name, run.file.name) for run in window.runs]
    key = step_key(window.interval, runs, window.shifts, window.bins, settings)
    outcome = IntervalOutcome(interval.id, interval.start, interval.end, interval.name, 0, "", key, bridge)
    return Job(outcome, window, settings)


def current_model(folder: Path, outcome: IntervalOutcome) -> Model | None:
    with suppress(Flexp2Error):
        model = read_model(model_path(folder, outcome.id))
        return model if model.settings.get("key") == outcome.key else None
    return None


def remove_other_models(folder: Path, kept: set[str]) -> None:
    for directory in (folder / "intervals").glob("*"):
        if _INTERVAL_ID.fullmatch(directory.name) and directory.name not in kept:
            with write_errors(directory):
                (directory / MODEL_FILE).unlink(missing_ok=True)
            with suppress(OSError):
                directory.rmdir()


@dataclass
class Fitter:
    """Only this process writes models, so the folder's lock covers them all."""

    folder: Path
    drifts: dict[str, Drift]
    settings: dict[str, Any]  # stored in each model
    workers: LocalWorkers
    scheduler: str | None
    console: Console
    force: bool = False  # fit again what is stored, which stays until its successor is there
    fitted_now: list[str] = field(default_factory=list)

    def fit(self, jobs: Sequence[Job], noun: str) -> list[Fitted]:
        """In the order of `jobs`."""
        done = {}
        for job in jobs:
            if not self.force and (model := current_model(self.folder, job.outcome)):
                done[job.outcome.id] = self._fitted(job, model)
        # The longest first, so that no worker is left with a long one at the end.
        due = sorted((job for job in jobs if job.outcome.id not in done), key=lambda j: j.outcome.start - j.outcome.end)
        if due:
            with ExitStack() as stack:
                results = self._results(due, stack)
                advance = stack.enter_context(
                    self.console.progress(f"Fitting {len(due)} of {len(jobs)} {noun}", len(due))
                )
                for job, result in results:
                    done[job.outcome.id] = self._store(job, result)
                    advance()
        return [done[job.outcome.id] for job in jobs]

    def _results(self, jobs: Sequence[Job], stack: ExitStack) -> Iterator[tuple[Job, Model | Failure]]:
        if self.scheduler:
            return stack.enter_context(Cluster(self.scheduler)).map(_load, _resolve, jobs)
        prepare_kernels(self.workers, self.console)
        return self.workers.map(_load_and_resolve, jobs)

    def _store(self, job: Job, result: Model | Failure) -> Fitted:
        if isinstance(result, Failure):
            log.error("Interval %s failed: %s %s", job.outcome.id, result.message, result.details)
            return Fitted(replace(job.outcome, failure=result.message))
        model = replace(result, settings={**self.settings, **result.settings, "key": job.outcome.key})
        write_model(model, model_path(self.folder, job.outcome.id))
        log.info("Fitted %s with rank %d", job.outcome.id, len(model.kinds))
        self.fitted_now.append(job.outcome.id)
        return self._fitted(job, model)

    def _fitted(self, job: Job, model: Model) -> Fitted:
        outcome = replace(job.outcome, rank=len(model.kinds))
        candidates = candidates_of(model, outcome, self.drifts)
        return Fitted(outcome, candidates, model.warnings, model.samples, model.unexplained or ())


def _load(job: Job) -> tuple[Slices, FitSettings]:
    return job.window.cut(max(MIN_SCANS, job.settings.rank or 0)), job.settings


def _resolve(task: tuple[Slices, FitSettings]) -> Model:
    from flexp2_cli.resolve.interval import resolve_interval

    return resolve_interval(*task)


def _load_and_resolve(job: Job) -> Model:
    return _resolve(_load(job))
