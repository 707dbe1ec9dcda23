"""From a study's runs to its table: survey, learn, follow the user's instructions, measure and tabulate."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.compounds import Instrument, no_compounds
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings, FitSettings, SurveySettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.merging import merged_model
from flexp2_cli.resolve.targets.matching import WINDOW
from flexp2_cli.study.run.cluster import Cluster
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.identity import IdMaker, formers_of
from flexp2_cli.study.run.inheritance import Inheritance, write_records
from flexp2_cli.study.run.instructions import Instructions, follow
from flexp2_cli.study.run.interval_plan import IntervalPlan
from flexp2_cli.study.run.learning import Learner
from flexp2_cli.study.run.listing import Listing
from flexp2_cli.study.run.local_fits import StudyFits
from flexp2_cli.study.run.measurer import Measurer
from flexp2_cli.study.run.survey import Survey, survey_study
from flexp2_cli.study.run.tabulate import Tabulation
from flexp2_cli.study.run.target_plan import intervals_near, own_intervals, stretches_of
from flexp2_cli.study.run.view_files import ViewFiles
from flexp2_cli.study.run.window_tasks import WindowFitter
from flexp2_cli.study.shared.folder import Folder
from flexp2_cli.study.shared.kernels import prepare_kernels
from flexp2_cli.study.shared.keys import compounds_digest, digest, lineage_of, step_key
from flexp2_cli.study.shared.samples import Console, Sample
from flexp2_cli.study.shared.traces import write_traces
from flexp2_cli.study.shared.work import LocalWork, Work
from flexp2_cli.study.shared.workers import LocalWorkers


@dataclass(frozen=True)
class Method:
    """How a study is learnt."""

    survey: SurveySettings
    bins: BinSettings
    fit: FitSettings
    settings: dict[str, Any]  # those and the reading options, as they are stored
    targets_only: bool = False
    scheduler: str | None = None
    force: bool = False


class Modelled(NamedTuple):
    table: PeakTable
    intervals: list[Interval]  # the rows of intervals.csv
    fitted_now: int  # how many intervals
    lasting: set[Path]  # the files in the cache that a repeated run can use


@dataclass(frozen=True)
class Modelling:
    method: Method
    samples: Sequence[Sample]
    plan: IntervalPlan
    instructions: Instructions
    earlier: PeakTable | None
    folder: Folder
    workers: LocalWorkers
    console: Console

    def table(self, warnings: Sequence[str], on_start: Callable[[], None]) -> Modelled:
        """`on_start` is called once the inputs are known to be usable."""
        method, earlier, learnt_with = self.method, self.earlier, step_key(self.method.settings)
        heir = None if method.force else Inheritance.of(earlier, self.folder.path, learnt_with, self.samples)
        if not method.scheduler:
            prepare_kernels(self.workers, self.console)  # on a core that the survey leaves idle
        survey = survey_study(self.samples, method.survey, method.bins, heir.table.landmarks if heir else None)
        instrument, skew = (
            (heir.model.instrument, heir.table.settings["skew"]) if heir else survey.instrument(method.fit)
        )
        instructions = self._within(survey)
        intervals = self.plan.settle(lambda: (heir and self.plan.standing) or _proposed(survey, instructions))
        draft, due, listed_rows = self._draft(intervals, instructions, survey, instrument, heir)
        on_start()
        self.folder.reopen()

        lists_all = self.plan.is_proposal and not method.targets_only
        listing = Listing(lists_all, heir.listed_outside() if heir and self.plan.began_as_proposal else set())
        with ExitStack() as stack:
            work: Work = stack.enter_context(Cluster(method.scheduler)) if method.scheduler else LocalWork(self.workers)
            fitter = WindowFitter(work, self.folder.cache, method.force)
            measurer = Measurer(
                survey, method.fit.noise_levels, work, self.console, self.folder.cache, heir.model if heir else None
            )
            learner = Learner(survey, draft, method.fit, fitter, measurer, self.console, adds_intervals=lists_all)
            learner.learn(due, heir.new_runs(self.samples) if heir else range(len(self.samples)))
            listed, formers = listing.give_ids(learner, formers_of(earlier, survey.landmarks) if earlier else None)
            learnt = draft.compounds
            new_id = IdMaker(instrument.mz, {*draft.compounds.ids, *(formers.ids if formers else ())})
            told = follow(
                instructions,
                StudyFits(learner),
                listed,
                new_id,
                earlier.model.sought if earlier and earlier.model else (),
            )
            measurements = measurer.measure_all(draft)

        lineage = lineage_of(earlier) if earlier else digest(learnt_with, learnt.times)
        settings = {**method.settings, "skew": skew, "learnt_with": learnt_with, "lineage": lineage}
        with self.console.progress("Writing the intervals", None):
            write_records(draft.records, self.folder.path, learnt_with)
            files, lasting = ViewFiles(self.folder.path, self.workers), measurer.save(told.model) | fitter.lasting
            tabulation = Tabulation(
                survey, draft, told.model, measurements, method.fit, listed_rows, told.listed, settings
            )
            table = tabulation.table(files, [*warnings, *told.warnings])
        with self.console.progress("Writing the traces", None):
            merged = merged_model(told.model), survey.placed, tabulation.measurements
            write_traces(self.folder.path, table, *merged, method.bins, self.workers)
        lost, unfinished = learner.unfinished()
        table = replace(
            table,
            skipped=tuple(lost),
            settings=settings
            | ({"unfinished_runs": unfinished} if lost else {})
            | {"targets_only": method.targets_only},
            former=formers,
            edits=told.edits,
            sought=self.instructions.sought,
            learnt=None if compounds_digest(learnt) == compounds_digest(draft.compounds) else learnt,
        )
        before = {outcome.key for outcome in earlier.intervals} if earlier else set()
        restored = {one.id for one in table.intervals if one.id in files.written and one.key in before}
        fitted_now = (fitter.fitted_now | restored) & {one.id for one in draft.usable_intervals}
        return Modelled(table, intervals, len(fitted_now), lasting)

    def _within(self, survey: Survey) -> Instructions:
        """Without the targets that cannot be fitted, which quantifying looks up among the peaks."""
        kept, (first, last) = [], survey.span
        for one in self.instructions.sought * self.method.fit.refines:
            beyond = max(first - 60 * one.target.retention_time, 60 * one.target.retention_time - last)
            if beyond > np.nan_to_num(60 * one.target.window, nan=WINDOW) and not one.target.peak:
                raise Flexp2Error(
                    f"{one.target.name} matches no peak: the table of compounds has it at "
                    f"{one.target.retention_time:g} min, and the study covers {first / 60:.2f} to {last / 60:.2f} min. "
                    "Correct its row, or --from and --to."
                )
            kept += [one] * (not beyond > 0)
        return replace(self.instructions, sought=tuple(kept))

    def _draft(
        self,
        intervals: list[Interval],
        told: Instructions,
        survey: Survey,
        instrument: Instrument,
        heir: Inheritance | None,
    ) -> tuple[Draft, list[Interval], int]:
        """Also the intervals that are to be started, and how many of the draft's are rows of intervals.csv."""
        (first, last), only = self.method.survey.span, self.method.targets_only
        if not (rows := [one for one in intervals if 60 * one.end > first and 60 * one.start < last]):
            raise Flexp2Error(f"No row of {self.plan.path} lies between --from and --to. Change those, or the rows.")
        if only and not (told.sought and np.isfinite([one.target.retention_time for one in told.sought]).all()):
            raise Flexp2Error("--targets-only needs --compounds, with a time in each of its rows.")
        rows = intervals_near(told.sought, rows) if only else rows
        added = heir.added_intervals() if heir and self.plan.began_as_proposal and not only else []
        wanted = [*rows, *own_intervals(told.sought, [*rows, *added], instrument.width, survey.span)]
        draft, due = Draft(instrument, no_compounds(len(instrument.mz)), list(wanted)), wanted
        if heir:
            draft, due = heir.draft(wanted, added)
        if only:
            draft.stretches = stretches_of(wanted, instrument.width)
        return draft, due, len(rows)


def _proposed(survey: Survey, instructions: Instructions) -> list[Interval]:
    """Runs without any peak, such as blanks, still give the limits of their targets."""
    if not len(survey.elutions.times) and (
        own := own_intervals(instructions.sought, [], survey.landmarks.width, survey.span)
    ):
        return own
    return survey.proposed()
