"""Learn a study's list of compounds: learn the windows, measure all runs, and learn again from what that leaves."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.intervals import rounded_minutes
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.measurement import Leftover, Measurement, unmeasured
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.choice import FEW, choose_runs, given_noise
from flexp2_cli.study.run.lessons import Task, Teacher
from flexp2_cli.study.run.schedule import Window, homes, reaching_into, seconds, waves, window_of
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.shared.measuring import Ruler, measure_all, measured_span
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.workers import Failure

# The evidence with which a peak that measuring leaves has its window learnt again, in each round.
_WORTH_LEARNING = (80.0, 400.0)
_WHOLE = 0.93  # of its area, for a compound to have been seen whole
_MOSTLY_RECORDED = 0.8  # of what the best run has of a window
_AROUND = 5.0, 8.0  # widths before and after a peak that gets an interval of its own
_MOST_CELLS = 20_000_000  # of a window, over its runs
log = logging.getLogger("flexp2")


@dataclass
class Draft:
    """The model of a study while it is being learnt. Compounds that have an id stay as they are."""

    instrument: Instrument
    compounds: CompoundList
    intervals: list[Interval]  # those of intervals.csv, then those that were added
    records: dict[str, Learning] = field(default_factory=dict)  # by the id of the interval
    failures: dict[str, str] = field(default_factory=dict)


@dataclass
class Learner:
    survey: Survey
    draft: Draft
    settings: FitSettings
    teacher: Teacher
    console: Console
    adds_intervals: bool
    lost_runs: dict[int, Failure] = field(default_factory=dict)
    _tried: set[tuple[int, float, int]] = field(default_factory=set)

    def learn(self, due: Sequence[Interval], new_runs: Collection[int]) -> list[Measurement]:
        """The `due` intervals are started, and the `new_runs` may add to any. Returns each run's measurement."""
        is_first = not len(self.draft.compounds)
        noise = self._learn([self._window(one, starts_afresh=True) for one in due], None)
        if is_first and noise:
            floor, gain = np.median(noise, axis=0).tolist()
            self.draft.instrument = replace(self.draft.instrument, noise_floor=floor, noise_gain=gain)
        if len(self.draft.failures) == len(self.draft.intervals):
            return []
        measurements = self._measure()
        for least in _WORTH_LEARNING if self.settings.refines else ():
            before = self.draft.compounds
            self._learn(self._revisits(measurements, least, due, new_runs), measurements)
            if self.draft.compounds is before:
                break
            measurements = self._measure()
        return measurements

    def _window(self, interval: Interval, starts_afresh: bool = False) -> Window:
        draft = self.draft
        return window_of(interval, draft.intervals, draft.compounds, draft.instrument.width, starts_afresh)

    def _learn(self, windows: Sequence[Window], measurements: Sequence[Measurement] | None) -> list[np.ndarray]:
        """Returns the noise that each window showed."""
        draft, noise = self.draft, []
        if not windows:
            return noise
        runs = {window.interval.id: self._runs_for(window, measurements) for window in windows}
        title = f"Fitting {len(windows)} of {len(draft.intervals)} intervals{' again' * bool(measurements)}"
        with self.console.progress(title, len(windows)) as advance:
            for wave in waves(windows):
                listed = [reaching_into(draft.compounds, window.span, draft.instrument.noise) for window in wave]
                tasks = [
                    self._task(window, runs[window.interval.id], rows)
                    for window, rows in zip(wave, listed, strict=True)
                ]
                is_kept, found = np.ones(len(draft.compounds), bool), draft.compounds.only(np.zeros(0, int))
                for task, rows, learnt in zip(tasks, listed, self.teacher.learn(tasks, advance), strict=True):
                    if isinstance(learnt, Failure):
                        draft.failures[task.name] = learnt.message
                        continue
                    is_kept[rows[learnt.replaced]], found = False, found.joined(learnt.compounds)
                    earlier = draft.records.get(task.name)
                    draft.records[task.name] = replace(
                        learnt.record, start=learnt.record.start or (earlier and earlier.start)
                    )
                    noise.append(learnt.noise)
                if len(found) or not is_kept.all():
                    draft.compounds = draft.compounds.only(is_kept).joined(found).in_order()
        return noise

    def _task(self, window: Window, runs: Sequence[int], rows: np.ndarray) -> Task:
        listed, interval = self.draft.compounds.only(rows), window.interval
        is_open = (
            (listed.times >= window.core[0]) & (listed.times <= window.core[1]) & [not one for one in listed.ids]
            if len(rows)
            else np.zeros(0, bool)
        )
        return Task(
            name=interval.id,
            runs=tuple(self.survey.placed[k] for k in runs),
            span=window.span,
            bins=self.survey.bins,
            instrument=self.draft.instrument,
            listed=listed,
            is_open=is_open,
            core=window.core,
            interval=seconds(interval),
            settings=replace(self.settings, rank=interval.rank or self.settings.rank),
            starts_afresh=window.starts_afresh,
        )

    def _runs_for(self, window: Window, measurements: Sequence[Measurement] | None) -> list[int]:
        """The few that say most: by their ion peaks, or once they are measured, by their compounds."""
        survey, teachers = self.survey, np.array(self.survey.teachers)
        shares = np.array([survey.placed[k].share_of(window.span) for k in teachers])
        able = teachers[(shares > 0) & (shares >= _MOSTLY_RECORDED * shares.max())].tolist()
        able = sorted({*able, *window.wanted})
        if measurements:
            rows = reaching_into(self.draft.compounds, window.core, np.inf)
            heights = np.nan_to_num([measurements[k].heights[rows] for k in able]).reshape(len(able), len(rows))
            strengths = heights / self.draft.instrument.noise
        else:
            times, runs, ions, clearness = self._ion_peaks
            inside = slice(*np.searchsorted(times, window.core))
            columns, places = np.unique(ions[inside], return_inverse=True)
            strengths = np.zeros((len(survey.samples), len(columns)))
            np.maximum.at(strengths, (runs[inside], places), clearness[inside])
            strengths = strengths[able]
        cells = np.ptp(window.span) / self._scan_time * len(self.draft.instrument.mz)
        count = int(np.clip(_MOST_CELLS / cells, 1, max(FEW, len(window.wanted) + FEW // 2)))
        return [able[k] for k in choose_runs(strengths, [able.index(k) for k in window.wanted[:count]], count)]

    @cached_property
    def _ion_peaks(self) -> tuple[np.ndarray, ...]:
        """Of all runs in order of time: the time, the run, the m/z and the strength."""
        runs = enumerate(zip(self.survey.peaks, self.survey.drifts, strict=True))
        parts = [(drift.align(own.times), np.full(len(own.mz), k), own.mz, own.strengths) for k, (own, drift) in runs]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return tuple(column[order] for column in columns)

    @cached_property
    def _scan_time(self) -> float:
        runs = [sample.run for sample in self.survey.samples]
        return float(np.median([np.ptp(run.header.time_span) / run.scans.length for run in runs]))

    def _measure(self) -> list[Measurement]:
        survey, draft = self.survey, self.draft
        ruler = Ruler(
            draft.instrument, draft.compounds, survey.bins, measured_span(survey.settings, draft.instrument.width)
        )
        noise = given_noise([sample.file.sample for sample in survey.samples], self.settings.noise_levels)
        outcomes = measure_all(survey.placed, ruler, self.teacher.work, self.console, noise)
        self.lost_runs = {k: one for k, one in enumerate(outcomes) if isinstance(one, Failure)}
        for k, failure in self.lost_runs.items():
            log.error("%s could not be measured: %s %s", survey.samples[k].file.path, failure.message, failure.details)
        if len(self.lost_runs) == len(outcomes):
            raise Flexp2Error(
                f"No run could be measured, so no result was written or replaced. {self.lost_runs[0].message}"
            )
        return [unmeasured(len(draft.compounds)) if isinstance(one, Failure) else one for one in outcomes]

    def _revisits(
        self, measurements: Sequence[Measurement], least: float, due: Sequence[Interval], new_runs: Collection[int]
    ) -> list[Window]:
        """Windows for the peaks that measuring left, and for the compounds that their window cut off."""
        draft, width, (first, last) = self.draft, self.draft.instrument.width, self.survey.span
        left = [
            (k, one)
            for k in self.survey.teachers
            for one in measurements[k].leftovers
            if one.evidence > least and first <= one.time <= last
        ]
        holders: dict[Interval, dict[tuple[float, int], int]] = defaultdict(dict)
        for k, one in sorted(left, key=lambda pair: -pair[1].evidence):
            place = float(one.ions[one.heights.argmax()]), round(one.time / (3 * width))
            if (
                (k, *place) not in self._tried
                and (home := self._home(one, k in new_runs))
                and (k in new_runs or home in due)
            ):
                holders[home].setdefault(place, k)
                self._tried.add((k, *place))
        compounds = draft.compounds
        for r in np.flatnonzero(
            (compounds.seen < _WHOLE) & (least == _WORTH_LEARNING[0]) & np.equal(compounds.ids, "")
            if len(compounds)
            else []
        ):
            (home,), (depth,) = homes(compounds.times[[r]], draft.intervals)
            if (depth > 0 or self.adds_intervals) and first + 3 * compounds.widths[r] < compounds.times[
                r
            ] < last - 3 * compounds.widths[r]:
                holders.setdefault(draft.intervals[home], {})
        return [
            replace(self._window(home, home.id not in draft.records), wanted=tuple(dict.fromkeys(runs.values()))[:FEW])
            for home, runs in holders.items()
            if home.id not in draft.failures
        ]

    def _home(self, peak: Leftover, may_add: bool) -> Interval | None:
        """The interval that is to learn it; a new one, if it lies outside all and is clear enough."""
        draft = self.draft
        (home,), (depth,) = homes(np.array([peak.time]), draft.intervals)
        if depth >= 0:
            return draft.intervals[home]
        if not (may_add and self.adds_intervals and peak.clearness >= self.survey.settings.min_signal):
            return None
        start, end = peak.time - _AROUND[0] * peak.width, peak.time + _AROUND[1] * peak.width
        draft.intervals.append(Interval(*rounded_minutes(start, end, self.survey.span)))
        return draft.intervals[-1]
