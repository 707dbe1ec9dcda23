"""Learn a study's list of compounds: learn the windows, measure all runs, and learn again from what that leaves."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.learning import Learnt
from flexp2_cli.records.measurement import Measurement, unmeasured
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.choice import FEW, choose_runs, given_noise
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.lessons import Task, Teacher
from flexp2_cli.study.run.revisits import Revisits
from flexp2_cli.study.run.schedule import Window, core_of, reaching_into, seconds, waves, window_of
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.shared.measuring import Earlier, Ruler, measure_all, measured_span
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.workers import Failure

# The evidence with which a peak that measuring leaves is learnt: at first, and in each further round.
_WORTH_LEARNING, _WORTH_INSISTING = 100.0, 300.0
_FURTHER_ROUNDS = 2
_CLEAR_IN_AN_ODD_RUN = 30.0  # standard deviations of noise, for its peak to get a row
_MOSTLY_RECORDED = 0.8  # of what the best run has of a window
_MOST_SCREENED = 100  # runs, for isomers
_MOST_CELLS = 20_000_000  # of a window, over its runs
log = logging.getLogger("flexp2")


@dataclass
class Learner:
    survey: Survey
    draft: Draft
    settings: FitSettings
    teacher: Teacher
    console: Console
    adds_intervals: bool
    lost_runs: dict[int, Failure] = field(default_factory=dict)
    failed_revisits: list[tuple[Window, Failure]] = field(default_factory=list)
    _measured: dict[int, Earlier] = field(default_factory=dict)

    def learn(self, due: Sequence[Interval], new_runs: Collection[int]) -> list[Measurement]:
        """The `due` intervals are started, and the `new_runs` may add to any. Returns each run's measurement."""
        survey, draft = self.survey, self.draft
        self._start(due)
        if len(draft.failures) == len(draft.intervals):
            return []
        least_outside = survey.settings.min_signal if self.adds_intervals else np.inf
        new_runs = {*new_runs, *np.flatnonzero(survey.is_odd).tolist()}
        revisits = Revisits(draft, survey.span, least_outside, lambda k, home: k in new_runs or home in due)
        if self.settings.refines:
            searched = [k for k in range(len(survey.samples)) if due or k in new_runs]
            self._complete(revisits, [k for k in searched if not survey.is_odd[k]], _WORTH_LEARNING, False)
            self._part_isomers()
            self._complete(revisits, [k for k in searched if survey.is_odd[k]], _WORTH_INSISTING, True)
        measurements = self._measure(range(len(survey.samples)))
        if len(self.lost_runs) == len(measurements):
            raise Flexp2Error(
                f"No run could be measured, so no result was written or replaced. {self.lost_runs[0].message}"
            )
        return list(measurements.values())

    def unfinished(self) -> tuple[list[str], list[str]]:
        """What failed, other than whole intervals; and the hashes of the runs that are to be searched again for it."""
        samples, runs = (
            self.survey.samples,
            {*self.lost_runs, *(k for one, _ in self.failed_revisits for k in one.wanted)},
        )
        messages = [
            f"{samples[k].file.path} could not be measured. {one.message}" for k, one in sorted(self.lost_runs.items())
        ]
        messages += [
            f"The peak at {np.mean(one.core) / 60:.2f} min could not be fitted. {why.message}"
            for one, why in self.failed_revisits
        ]
        return messages, [samples[k].run.source.sha256 for k in sorted(runs)]

    def _start(self, due: Sequence[Interval]) -> None:
        draft, width, is_first = self.draft, self.draft.instrument.width, not len(self.draft.compounds)
        windows = [window_of(one, core_of(one, draft.intervals, width), draft.compounds, width) for one in due]
        outcomes = self._learn(windows, f"Fitting {len(due)} of {len(draft.intervals)} intervals", starts_afresh=True)
        draft.failures |= {one.interval.id: found.message for one, found in outcomes if isinstance(found, Failure)}
        learnt = {one.interval.id: found for one, found in outcomes if isinstance(found, Learnt)}
        draft.records |= {name: found.record for name, found in learnt.items()}
        if is_first and learnt:
            floor, gain = np.median([found.noise for found in learnt.values()], axis=0).tolist()
            draft.instrument = replace(draft.instrument, noise_floor=floor, noise_gain=gain)

    def _complete(self, revisits: Revisits, runs: list[int], least: float, are_odd: bool) -> None:
        """Learn what these runs leave. Only those that left much are then measured again, to see that it is gone."""
        for further in range(1 + _FURTHER_ROUNDS if runs else 0):
            measurements = self._measure(runs)
            windows = revisits.windows(measurements, least, with_cut_off=not (further or are_odd))
            for window, found in self._learn(windows, f"Fitting {len(windows)} places again", are_odd=are_odd):
                if isinstance(found, Learnt):
                    self.draft.records.setdefault(window.interval.id, found.record)
                else:
                    self.failed_revisits.append((window, found))
            least = _WORTH_INSISTING
            runs = [k for k in runs if any(one.evidence > least for one in measurements[k].leftovers)]
            if not (windows and runs):
                return

    def _part_isomers(self) -> None:
        from flexp2_cli.resolve.suspects import Screen, with_outcomes

        draft, teachers = self.draft, self.survey.teachers
        if not draft.compounds.is_fresh.any():
            return
        runs = teachers[:: 1 + (len(teachers) - 1) // _MOST_SCREENED]
        measurements, drifts = list(self._measure(runs).values()), [self.survey.drifts[k] for k in runs]
        suspects = Screen(draft.instrument, draft.compounds, measurements, drifts).suspects(draft.compounds.is_fresh)
        outcomes = self.teacher.test_isomers(suspects, self.console)
        draft.compounds = with_outcomes(draft.compounds, outcomes)

    def _learn(
        self, windows: Sequence[Window], title: str, starts_afresh: bool = False, are_odd: bool = False
    ) -> list[tuple[Window, Learnt | Failure]]:
        outcomes: list[tuple[Window, Learnt | Failure]] = []
        if not windows:
            return outcomes
        with self.console.progress(title, len(windows)) as advance:
            for wave in waves(windows):
                listed = [self._listed_in(window, are_odd) for window in wave]
                tasks = [self._task(*pair, starts_afresh, are_odd) for pair in zip(wave, listed, strict=True)]
                results = self.teacher.learn(tasks, advance)
                self._enter(
                    [(rows, one) for rows, one in zip(listed, results, strict=True) if isinstance(one, Learnt)], are_odd
                )
                outcomes += zip(wave, results, strict=True)
        return outcomes

    def _enter(self, results: Sequence[tuple[np.ndarray, Learnt]], are_odd: bool) -> None:
        """Each result comes with the places in the list of the compounds that its window saw."""
        compounds = self.draft.compounds
        is_kept, found = np.ones(len(compounds), bool), compounds.only(np.zeros(0, int))
        for rows, learnt in results:
            is_kept[rows[learnt.replaced]], found = False, found.joined(learnt.compounds)
        if are_odd:
            found = found.only(found.tallest > _CLEAR_IN_AN_ODD_RUN * self.draft.instrument.noise)
            found = replace(found, is_private=np.ones(len(found), bool))
        if len(found) or not is_kept.all():
            self.draft.compounds = compounds.only(is_kept).joined(found).in_order()

    def _listed_in(self, window: Window, are_odd: bool) -> np.ndarray:
        rows = reaching_into(self.draft.compounds, window.span, self.draft.instrument.noise)
        return rows[are_odd | ~self.draft.compounds.is_private[rows]]

    def _task(self, window: Window, rows: np.ndarray, starts_afresh: bool, are_odd: bool) -> Task:
        compounds, interval = self.draft.compounds, window.interval
        listed, (start, end), rank = compounds.only(rows), seconds(interval), interval.rank or self.settings.rank
        unseen = np.delete((compounds.times >= start) & (compounds.times <= end) & ~compounds.is_private, rows).sum()
        is_open = (listed.times >= window.core[0]) & (listed.times <= window.core[1]) & listed.is_fresh
        return Task(
            name=interval.id,
            runs=tuple(self.survey.placed[k] for k in (window.wanted if are_odd else self._runs_for(window))),
            span=window.span,
            bins=self.survey.bins,
            instrument=self.draft.instrument,
            listed=listed,
            is_open=is_open & (listed.is_private == are_odd),
            core=window.core,
            interval=(start, end),
            most=int((rank or self.settings.max_rank) - unseen),
            settings=replace(self.settings, rank=rank),
            starts_afresh=starts_afresh,
        )

    def _runs_for(self, window: Window) -> list[int]:
        """The few that say most, by their ion peaks."""
        survey, (times, runs, ions, clearness) = self.survey, self._ion_peaks
        shares = np.array([survey.placed[k].share_of(window.span) for k in survey.teachers])
        able = np.array(survey.teachers)[(shares > 0) & (shares >= _MOSTLY_RECORDED * shares.max())].tolist()
        able, inside = sorted({*able, *window.wanted}), slice(*np.searchsorted(times, window.core))
        columns, places = np.unique(ions[inside], return_inverse=True)
        strengths = np.zeros((len(survey.samples), len(columns)))
        np.maximum.at(strengths, (runs[inside], places), clearness[inside])
        cells = np.ptp(window.span) / self._scan_time * len(self.draft.instrument.mz)
        count = int(np.clip(_MOST_CELLS / cells, 1, max(FEW, len(window.wanted) + FEW // 2)))
        return [able[k] for k in choose_runs(strengths[able], [able.index(k) for k in window.wanted[:count]], count)]

    @cached_property
    def _ion_peaks(self) -> tuple[np.ndarray, ...]:
        """Of the runs that teach, in order of time: the time, the run, the m/z and the strength."""
        runs = ((k, self.survey.peaks[k], self.survey.drifts[k]) for k in self.survey.teachers)
        parts = [(drift.align(own.times), np.full(len(own.mz), k), own.mz, own.strengths) for k, own, drift in runs]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return tuple(column[order] for column in columns)

    @cached_property
    def _scan_time(self) -> float:
        runs = [self.survey.samples[k].run for k in self.survey.teachers]
        return float(np.median([np.ptp(run.header.time_span) / run.scans.length for run in runs]))

    def _measure(self, runs: Sequence[int]) -> dict[int, Measurement]:
        survey, draft = self.survey, self.draft
        due = [k for k in runs if k not in self._measured or self._measured[k].compounds is not draft.compounds]
        ruler = Ruler(
            draft.instrument, draft.compounds, survey.bins, measured_span(survey.settings, draft.instrument.width)
        )
        noise = given_noise([survey.samples[k].file.sample for k in due], self.settings.noise_levels)
        earlier = [None if k in self.lost_runs else self._measured.get(k) for k in due]
        outcomes = measure_all([survey.placed[k] for k in due], ruler, self.teacher.work, self.console, noise, earlier)
        for k, outcome in zip(due, outcomes, strict=True):
            self.lost_runs.pop(k, None)
            if isinstance(outcome, Failure):
                log.error(
                    "%s could not be measured: %s %s", survey.samples[k].file.path, outcome.message, outcome.details
                )
                self.lost_runs[k] = outcome
            found = unmeasured(len(draft.compounds)) if isinstance(outcome, Failure) else outcome
            self._measured[k] = Earlier(draft.compounds, found)
        return {k: self._measured[k].measurement for k in runs}
