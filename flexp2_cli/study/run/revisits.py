"""Where the list must be learnt again: at the peaks that measuring left, and at compounds that a window cut off."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flexp2_cli.prepare.intervals import rounded_minutes
from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.measurement import Leftover, Measurement
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.schedule import Window, homes, window_of
from flexp2_cli.tuning import FEW

_WHOLE = 0.93  # of its area, for a compound to have been seen whole
_CORE = 2.5  # widths on each side of a place
_AROUND = 5.0, 8.0  # widths before and after a peak that gets an interval of its own
_LONGEST_CORE = 40.0  # typical peak widths, up to which neighbouring places share a window


class _Place(NamedTuple):
    core: Span
    home: Interval
    evidence: float = 0.0
    holder: tuple[tuple[float, int], int] | None = None  # a peak's top ion and time, and the run that has it


@dataclass
class Revisits:
    draft: Draft
    span: Span  # of the study
    least_outside: float  # the signal-to-noise ratio at which a peak gets an interval; infinite where none may
    may_add: Callable[[int, Interval | None], bool]  # may this run add to that interval, or to a new one?
    _tried: set[tuple[int, float, int]] = field(default_factory=set)

    def windows(self, measurements: Mapping[int, Measurement], least: float, with_cut_off: bool) -> list[Window]:
        """For the peaks with the `least` evidence. A peak that stays is not tried twice."""
        left = [(k, one) for k, own in measurements.items() for one in own.leftovers if one.evidence > least]
        places = [
            place for k, one in sorted(left, key=lambda pair: -pair[1].evidence) if (place := self._place(k, one))
        ]
        places += self._cut_off() * with_cut_off
        groups: list[list[_Place]] = []
        end = 0.0  # of the last group
        for place in sorted(places, key=lambda one: (one.home.id, one.core)):
            if not (groups and self._belongs(place, groups[-1][0], end)):
                groups.append([])
                end = -np.inf
            groups[-1].append(place)
            end = max(end, place.core[1])
        return [self._window(group) for group in groups if group[0].home.id not in self.draft.failures]

    def _place(self, k: int, peak: Leftover) -> _Place | None:
        mark = float(peak.ions[peak.heights.argmax()]), round(peak.time / (3 * self.draft.instrument.width))
        if (
            (k, *mark) in self._tried
            or not self.span[0] <= peak.time <= self.span[1]
            or not (home := self._home(k, peak))
        ):
            return None
        self._tried.add((k, *mark))
        return _Place((peak.time - _CORE * peak.width, peak.time + _CORE * peak.width), home, peak.evidence, (mark, k))

    def _home(self, k: int, peak: Leftover) -> Interval | None:
        """The interval that is to learn it; a new one, if it lies outside all and is clear enough."""
        intervals = self.draft.intervals
        (home,), (depth,) = homes(np.array([peak.time]), intervals)
        if depth >= 0:
            return intervals[home] if self.may_add(k, intervals[home]) else None
        if peak.clearness < self.least_outside or not self.may_add(k, None):
            return None
        start, end = peak.time - _AROUND[0] * peak.width, peak.time + _AROUND[1] * peak.width
        if (added := Interval(*rounded_minutes(start, end, self.span))).start >= added.end or added in intervals:
            return None
        intervals.append(added)
        return added

    def _cut_off(self) -> list[_Place]:
        compounds, intervals = self.draft.compounds, self.draft.intervals
        rows, depths = homes(compounds.times, intervals)
        starts, ends = compounds.times - _CORE * compounds.widths, compounds.times + _CORE * compounds.widths
        is_due = (compounds.seen < _WHOLE) & compounds.is_fresh & (starts > self.span[0]) & (ends < self.span[1])
        is_due &= (depths > -compounds.widths) | np.isfinite(self.least_outside)
        return [_Place((starts[r], ends[r]), intervals[rows[r]]) for r in np.flatnonzero(is_due)]

    def _belongs(self, place: _Place, first: _Place, end: float) -> bool:
        """To the group that reaches from its `first` place to `end`."""
        start, width = first.core[0], self.draft.instrument.width
        is_near = place.core[0] < end + 4 * width and place.core[1] - start < max(
            _LONGEST_CORE * width, end - start + width
        )
        return place.home == first.home and is_near

    def _window(self, group: list[_Place]) -> Window:
        """With one run for each peak, the clearest first."""
        holders: dict[tuple[float, int], int] = {}
        for mark, k in (one.holder for one in sorted(group, key=lambda one: -one.evidence) if one.holder):
            holders.setdefault(mark, k)
        core, wanted = (group[0].core[0], max(one.core[1] for one in group)), tuple(dict.fromkeys(holders.values()))
        return window_of(group[0].home, core, self.draft.compounds, self.draft.instrument.width, wanted[:FEW])
