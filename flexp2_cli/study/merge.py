"""From the components of overlapping intervals to each compound once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from flexp2_cli.prepare.intervals import rounded_minutes
from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.candidates import Candidate, margin

# Distances are in peak widths, likenesses are cosines.
_SAME_APEX = 1.0
_SAME_APEX_IF_CUT = 2.5
_SAME_SPECTRUM = 0.8
_EXPLAINED = 0.85
_AMPLE_MARGIN = 3.0
_FOOT = 2.3
_TAIL_REACH = 25
_BRIDGE_REACH = 5.5, 6.5
_BROADEST = 4
_QUANTIFIABLE = 10  # signal-to-noise ratio
_GRADES = ("good", "doubtful", "poor")


@dataclass(frozen=True)
class Merged:
    whole: list[Candidate]
    split: list[Candidate]  # their apex is within the intervals, but no interval holds all of them
    outside: list[Candidate]  # flanks of compounds that no interval asks for


def merge(candidates: Sequence[Candidate], intervals: Sequence[IntervalOutcome], width: float) -> Merged:
    """`intervals` are those that were fitted. Of several views of a compound, the best placed is kept."""
    merger = _Merger([one for one in candidates if one.kind == "baseline"], intervals, width)
    pieces = sorted((one for one in candidates if one.kind == "cut-off"), key=merger.preference)
    whole: list[Candidate] = []
    for peak in sorted((one for one in candidates if one.kind == "peak"), key=merger.preference):
        if not merger.repeats(peak, whole):
            whole.append(peak)
    split = [peak for peak in whole if merger.spills_over(peak, pieces)]
    pieces = [piece for piece in pieces if not merger.repeats(piece, whole)]
    whole = [peak for peak in whole if peak not in split]
    flanks = []
    for piece in pieces:
        if piece.margin < max(piece.width, width) / 2 and not any(merger.same(piece, other) for other in pieces):
            flanks.append(piece)
        elif not merger.repeats(piece, split):
            split.append(piece)
    return Merged(whole, split, [flank for flank in flanks if not merger.is_tail(flank, whole + split)])


def bridges_for(split: Sequence[Candidate], width: float, span: tuple[float, float]) -> list[Interval]:
    """An interval around each split compound, or around several that elute together.

    A trace below the limit of quantification is not worth another fit, and no interval would hold a broad hump.
    """
    windows: list[list[float]] = []
    for piece in sorted(split, key=lambda piece: piece.apex):
        own = max(piece.width, width)
        if piece.signal_to_noise < _QUANTIFIABLE or own > _BROADEST * width or piece.margin > _AMPLE_MARGIN * own:
            continue
        start, end = piece.apex - _BRIDGE_REACH[0] * own, piece.apex + _BRIDGE_REACH[1] * own
        if windows and piece.apex - windows[-1][0] < _AMPLE_MARGIN * own:
            windows[-1][2] = max(end, windows[-1][2])
        else:
            windows.append([piece.apex, start, end])
    limits = {rounded_minutes(start, end, span) for _, start, end in windows}
    return [Interval(start, end) for start, end in sorted(limits) if start < end]


def mend(merged: Merged, bridged: Sequence[Candidate], width: float) -> list[Candidate]:
    """All compounds in order of elution. A split one is replaced by its whole peak, if a bridge found that."""
    merger = _Merger([], [], width)
    compounds = list(merged.whole)
    for piece in merged.split:
        views = [one for one in bridged if one.kind == "peak" and merger.same(piece, one)]
        if not views:
            reason = "cut off at the end of its interval, so its areas are too small; widen the interval"
            compounds.append(replace(piece, grade="poor", reason=reason) if piece.kind == "cut-off" else piece)
        elif (best := max(views, key=lambda view: likeness(piece, view))) not in compounds and not any(
            merger.same(best, other) for other in compounds
        ):
            compounds.append(best)
    return sorted(compounds, key=lambda one: (one.retention_time, one.interval.id, one.component))


def likeness(one: Candidate, other: Candidate) -> float:
    return float(one.spectrum @ spectrum_on(other, one.mz))


def spectrum_on(candidate: Candidate, mz: np.ndarray) -> np.ndarray:
    _, wanted, present = np.intersect1d(mz, candidate.mz, assume_unique=True, return_indices=True)
    spectrum = np.zeros(len(mz))
    spectrum[wanted] = candidate.spectrum[present]
    return spectrum


@dataclass(frozen=True)
class _Merger:
    baselines: Sequence[Candidate]
    intervals: Sequence[IntervalOutcome]
    width: float

    def preference(self, one: Candidate) -> tuple[bool, int, float, str, int]:
        grade = _GRADES.index(one.grade) if one.grade in _GRADES else len(_GRADES)
        return bool(self._better_views(one)), grade, -one.margin, one.interval.id, one.component

    def same(self, one: Candidate, other: Candidate) -> bool:
        """Two components of one interval are never the same: its fit has told them apart."""
        reach = _SAME_APEX if one.kind == other.kind == "peak" else _SAME_APEX_IF_CUT
        return (
            one.interval.id != other.interval.id
            and abs(one.apex - other.apex) < reach * max(min(one.width, other.width), self.width)
            and likeness(one, other) > _SAME_SPECTRUM
        )

    def repeats(self, one: Candidate, kept: Sequence[Candidate]) -> bool:
        """It is a kept compound, or a blend of what other intervals found at that time."""
        if any(self.same(one, other) for other in kept if one.kind == "peak" or not self._beyond(other, one)):
            return True
        better = self._better_views(one)
        reach = (_AMPLE_MARGIN if better else _SAME_APEX) * max(one.width, self.width)
        near = [other for other in kept if abs(other.apex - one.apex) < reach and not self._beyond(other, one)]
        return _explained(one, near + [other for other in self.baselines if other.interval in better])

    def spills_over(self, peak: Candidate, pieces: Sequence[Candidate]) -> bool:
        """It passes for whole, but its foot lies in the next interval."""
        return peak.margin < _FOOT * peak.width and any(self.same(peak, piece) for piece in pieces)

    def is_tail(self, flank: Candidate, kept: Sequence[Candidate]) -> bool:
        near = [other for other in kept if abs(other.apex - flank.apex) < _TAIL_REACH * self.width]
        return _explained(flank, near + [one for one in self.baselines if margin(one.interval, flank.apex) > 0])

    def _beyond(self, other: Candidate, one: Candidate) -> bool:
        """`other` lies farther inside the interval of `one`, which has another component for it."""
        return margin(one.interval, other.apex) > max(one.margin, 0) + _SAME_APEX * max(one.width, self.width)

    def _better_views(self, one: Candidate) -> list[IntervalOutcome]:
        """The intervals that hold its apex farther inside, if its own does not leave it ample room."""
        if one.margin >= _AMPLE_MARGIN * max(one.width, self.width):
            return []
        return [interval for interval in self.intervals if margin(interval, one.apex) > max(one.margin, 0)]


def _explained(one: Candidate, others: Sequence[Candidate]) -> bool:
    spectra = [spectrum_on(other, one.mz) for other in others if other.interval.id != one.interval.id]
    return bool(spectra) and 1 - nnls(np.transpose(spectra), one.spectrum)[1] ** 2 > _EXPLAINED**2
