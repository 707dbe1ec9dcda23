"""Learn a study's list of compounds: learn the windows, measure all runs, and learn again from what that leaves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flexp2_cli.records.learning import Learnt
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.choice import choose_runs
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.measurer import Measurer
from flexp2_cli.study.run.revisits import Revisits
from flexp2_cli.study.run.schedule import Window, core_of, reaching_into, seconds, waves, window_of
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.run.window_tasks import Task, WindowFitter
from flexp2_cli.study.shared.folder import NothingFittedError
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.workers import Failure
from flexp2_cli.tuning import FEW, WORTH_INSISTING, WORTH_LEARNING

if TYPE_CHECKING:
    from flexp2_cli.resolve.suspects import Screen

_FURTHER_ROUNDS = 2
_CLEAR_IN_AN_ODD_RUN = 30.0  # standard deviations of noise, for its peak to get a row
_MOSTLY_RECORDED = 0.8  # of what the best run has of a window
_MOST_SCREENED = 100  # runs, for isomers
_MOST_CELLS = 20_000_000  # of a window, over its runs


@dataclass
class Learner:
    survey: Survey
    draft: Draft
    settings: FitSettings
    fitter: WindowFitter
    measurer: Measurer
    console: Console
    adds_intervals: bool
    failed_revisits: list[tuple[Window, Failure]] = field(default_factory=list)

    def learn(self, due: Sequence[Interval], new_runs: Collection[int]) -> None:
        """The `due` intervals are started, and the `new_runs` may add to any."""
        survey, draft = self.survey, self.draft
        self._start(due)
        if len(draft.failures) == len(draft.intervals):
            raise NothingFittedError(draft.failures)
        least_outside = survey.settings.min_signal if self.adds_intervals else np.inf
        new_runs = {*new_runs, *np.flatnonzero(survey.is_odd).tolist()}
        revisits = Revisits(draft, survey.span, least_outside, lambda k, home: k in new_runs or home in due)
        if self.settings.refines:
            searched = [k for k in range(len(survey.samples)) if due or k in new_runs]
            self._complete(revisits, [k for k in searched if not survey.is_odd[k]], WORTH_LEARNING, False)
            if searched and draft.compounds.is_fresh.any():
                self._part_isomers()
            self._complete(revisits, [k for k in searched if survey.is_odd[k]], WORTH_INSISTING, True)

    def unfinished(self) -> tuple[list[str], list[str]]:
        """What failed, other than whole intervals; and the hashes of the runs that are to be searched again for it."""
        samples = self.survey.samples
        runs = {*self.measurer.lost_runs, *(k for one, _ in self.failed_revisits for k in one.wanted)}
        messages = [
            f"{samples[k].file.path} could not be measured. {one.message}"
            for k, one in sorted(self.measurer.lost_runs.items())
        ]
        messages += [
            f"The peak at {np.mean(one.core) / 60:.2f} min could not be fitted. {why.message}"
            for one, why in self.failed_revisits
        ]
        return messages, [samples[k].run.source.sha256 for k in sorted(runs)]

    def _start(self, due: Sequence[Interval]) -> None:
        draft, width, is_first = self.draft, self.draft.instrument.width, not len(self.draft.compounds)
        windows = [window_of(one, core_of(one, draft.intervals, width), draft.compounds, width) for one in due]
        outcomes = self.learn_windows(
            windows, f"Fitting {len(due)} of {len(draft.intervals)} intervals", starts_afresh=True
        )
        draft.failures |= {one.interval.id: found.message for one, found in outcomes if isinstance(found, Failure)}
        learnt = {one.interval.id: found for one, found in outcomes if isinstance(found, Learnt)}
        draft.records |= {name: found.record for name, found in learnt.items()}
        if is_first and learnt:
            floor, gain = np.median([found.noise for found in learnt.values()], axis=0).tolist()
            draft.instrument = replace(draft.instrument, noise_floor=floor, noise_gain=gain)

    def _complete(self, revisits: Revisits, runs: list[int], least: float, are_odd: bool) -> None:
        """Learn what these runs leave. Only those that left much are then measured again, to see that it is gone."""
        for further in range(1 + _FURTHER_ROUNDS if runs else 0):
            measurements = self.measurer.measure(runs, self.draft)
            windows = revisits.windows(measurements, least, with_cut_off=not (further or are_odd))
            for window, found in self.learn_windows(windows, f"Fitting {len(windows)} places again", are_odd=are_odd):
                if isinstance(found, Learnt):
                    self.draft.records.setdefault(window.interval.id, found.record)
                else:
                    self.failed_revisits.append((window, found))
            least = WORTH_INSISTING
            runs = [k for k in runs if any(one.evidence > least for one in measurements[k].leftovers)]
            if not (windows and runs):
                return

    def _part_isomers(self) -> None:
        from flexp2_cli.resolve.suspects import with_outcomes

        outcomes = self.fitter.test_isomers(self.screen().suspects(self.draft.compounds.is_fresh), self.console)
        self.draft.compounds = with_outcomes(self.draft.compounds, outcomes)

    def screen(self) -> "Screen":
        from flexp2_cli.resolve.suspects import Screen

        draft, usual_runs = self.draft, self.survey.usual_runs
        runs = usual_runs[:: 1 + (len(usual_runs) - 1) // _MOST_SCREENED]
        measurements = list(self.measurer.measure(runs, draft).values())
        return Screen(draft.instrument, draft.compounds, measurements, [self.survey.drifts[k] for k in runs])

    def learn_windows(
        self, windows: Sequence[Window], title: str, starts_afresh: bool = False, are_odd: bool = False
    ) -> list[tuple[Window, Learnt | Failure]]:
        outcomes: list[tuple[Window, Learnt | Failure]] = []
        if not windows:
            return outcomes
        with self.console.progress(title, len(windows)) as advance:
            for wave in waves(windows):
                listed = [self._listed_in(window, are_odd) for window in wave]
                tasks = [self._task(*pair, starts_afresh, are_odd) for pair in zip(wave, listed, strict=True)]
                results = self.fitter.learn(tasks, advance)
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
        listed = compounds.only(rows)
        start, end = seconds(interval)
        rank = None if window.seeds else interval.rank or self.settings.rank
        unseen = np.delete((compounds.times >= start) & (compounds.times <= end) & ~compounds.is_private, rows).sum()
        is_open = (
            (listed.times >= window.core[0]) & (listed.times <= window.core[1]) & (listed.is_fresh | bool(window.seeds))
        )
        return Task(
            name=interval.id,
            runs=tuple(self.survey.placed[k] for k in (window.wanted if are_odd else self._runs_for(window))),
            span=window.span,
            bins=self.survey.bins,
            instrument=self.draft.instrument,
            listed=listed,
            is_open=is_open & (listed.is_private == are_odd) & ~np.isin(listed.ids, list(self.draft.settled)),
            core=window.core,
            interval=(start, end),
            most=int((rank or self.settings.max_rank) - unseen),
            settings=replace(self.settings, rank=rank),
            starts_afresh=starts_afresh,
            seeds=window.seeds,
        )

    def _runs_for(self, window: Window) -> list[int]:
        """The few that say most, by their ion peaks."""
        survey, (times, runs, ions, clearness) = self.survey, self.survey.ion_peaks
        shares = np.array([survey.placed[k].share_of(window.span) for k in survey.usual_runs])
        able = np.array(survey.usual_runs)[(shares > 0) & (shares >= _MOSTLY_RECORDED * shares.max())].tolist()
        able, inside = sorted({*able, *window.wanted}), slice(*np.searchsorted(times, window.core))
        columns, places = np.unique(ions[inside], return_inverse=True)
        strengths = np.zeros((len(survey.samples), len(columns)))
        np.maximum.at(strengths, (runs[inside], places), clearness[inside])
        cells = np.ptp(window.span) / self._scan_time * len(self.draft.instrument.mz)
        count = int(np.clip(_MOST_CELLS / cells, 1, max(FEW, len(window.wanted) + FEW // 2)))
        return [able[k] for k in choose_runs(strengths[able], [able.index(k) for k in window.wanted[:count]], count)]

    @cached_property
    def _scan_time(self) -> float:
        runs = [self.survey.samples[k].run for k in self.survey.usual_runs]
        return float(np.median([np.ptp(run.header.time_span) / run.scans.length for run in runs]))
