"""Have windows learnt, here or on a cluster. Each result is kept in the cache, so that a killed run resumes."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.blend import Suspect
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.learning import Learnt
from flexp2_cli.records.settings import BinSettings, FitSettings
from flexp2_cli.resolve.targets.seeds import Seed
from flexp2_cli.study.shared import store
from flexp2_cli.study.shared.keys import compounds_digest, step_key
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.windows import Piece, Placed, slices_of, with_scans
from flexp2_cli.study.shared.work import Work
from flexp2_cli.study.shared.workers import Failure

NOT_RECORDED = "No run was recorded at that time. Correct or remove its row; times are minutes."
_BATCH = 4  # suspects in one task
log = logging.getLogger("flexp2")


@dataclass(frozen=True)
class Task:
    """A `WindowProblem` whose runs are still to be read."""

    name: str
    runs: tuple[Placed, ...]
    span: Span
    bins: BinSettings
    instrument: Instrument
    listed: CompoundList
    is_open: np.ndarray
    core: Span
    interval: Span
    most: int
    settings: FitSettings
    starts_afresh: bool
    seeds: tuple[Seed, ...]

    @cached_property
    def key(self) -> str:
        drifts = (one.drift.offsets for one in self.runs)
        content = compounds_digest(self.listed, self.is_open, *drifts, self.instrument.lags)
        instrument = replace(self.instrument, mz=self.instrument.mz[[0, -1]], lags=np.zeros(0))
        runs = [(one.run.header.sample, one.run.file.name) for one in self.runs]
        spans = self.span, self.core, self.interval, self.most
        return step_key(
            content, self.listed.ids, runs, spans, self.bins, instrument, self.settings, self.starts_afresh, self.seeds
        )


@dataclass
class WindowFitter:
    work: Work
    cache: Path
    force: bool
    fitted_now: set[str] = field(default_factory=set)  # names of the tasks that were not in the cache
    lasting: set[Path] = field(default_factory=set)  # the files of targets and edits, which each run needs again

    def learn(self, tasks: Sequence[Task], advance: Callable[[], None]) -> list[Learnt | Failure]:
        """In the order of the tasks."""
        done: dict[str, Learnt | Failure] = {}
        self.lasting |= {self._path(task.key) for task in tasks if task.seeds}
        for task in tasks:
            if not task.runs:
                done[task.key] = Failure(NOT_RECORDED)
            elif not self.force and (learnt := store.load(Learnt, self._path(task.key))):
                done[task.key] = learnt
                advance()
        for task, outcome in self.work.map(_load, _learn, [task for task in tasks if task.key not in done]):
            done[task.key] = outcome
            if isinstance(outcome, Failure):
                log.error("Interval %s failed: %s %s", task.name, outcome.message, outcome.details)
            else:
                store.save(outcome, self._path(task.key))
                self.fitted_now.add(task.name)
                log.info("Fitted %s in %d runs: %d compounds", task.name, len(task.runs), len(outcome.compounds))
            advance()
        return [done[task.key] for task in tasks]

    def test_isomers(self, suspects: Sequence[Suspect], console: Console) -> list[tuple[Suspect, CompoundList]]:
        """A suspect whose test fails stays as it is."""
        batches = [suspects[first : first + _BATCH] for first in range(0, len(suspects), _BATCH)]
        outcomes: list[tuple[Suspect, CompoundList]] = []
        with console.progress("Testing for isomers", len(batches)) as advance:
            for batch, found in self.work.map(list, _test_isomers, batches):
                if isinstance(found, Failure):
                    log.error("A test for isomers failed: %s %s", found.message, found.details)
                else:
                    outcomes += zip(batch, found, strict=True)
                advance()
        return sorted(outcomes, key=lambda pair: pair[0].places[0])

    def remembered(self, key: str, work_out: Callable[[], CompoundList]) -> CompoundList:
        self.lasting.add(path := self._path(key))
        if self.force or (found := store.load(CompoundList, path)) is None:
            store.save(found := work_out(), path)
        return found

    def _path(self, key: str) -> Path:
        return self.cache / f"window-{key}.h5"


def _load(task: Task) -> tuple[list[Piece], Task]:
    return with_scans([run.read(task.span) for run in task.runs]), replace(task, runs=())


def _test_isomers(suspects: Sequence[Suspect]) -> list[CompoundList]:
    from flexp2_cli.resolve.isomers import resolve_suspect

    with one_blas_thread():
        return list(map(resolve_suspect, suspects))


def _learn(loaded: tuple[list[Piece], Task]) -> Learnt | Failure:
    from flexp2_cli.resolve.learn import learn_window
    from flexp2_cli.resolve.targets.learning import learn_targets
    from flexp2_cli.resolve.window import WindowProblem

    pieces, task = loaded
    if not pieces:
        return Failure(NOT_RECORDED)
    slices = slices_of(pieces, task.instrument.mz, task.bins)
    given = task.listed, task.is_open, task.core, task.interval, task.most, task.settings, task.starts_afresh
    with one_blas_thread():
        problem = WindowProblem(slices, task.instrument, *given)
        return learn_targets(problem, task.seeds) if task.seeds else learn_window(problem)
