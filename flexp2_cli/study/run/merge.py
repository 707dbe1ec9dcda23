"""From the components of overlapping intervals to each compound once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.study.shared.candidates import Candidate, margin

_SAME_SPECTRUM = 0.8  # cosine: two fits agree at least so well, also on a weak or a cut compound
_COVERED = 0.5  # of a component's height, which another must reach at its apex to be the same
_TRACE = 0.1  # the same, where the other is the smaller view; less is a small compound on its flank
_WHOLE = 0.01  # of its height; a component that is lower at both ends of its interval has lost nothing
_FLANK = 0.85  # of its height; of a component that is higher at an end, the apex was not seen
_IN_STEP = 0.95  # cosine between the areas of two parts of one compound, over the samples
_AT_THE_END = 2.0  # peak widths, within which an interval ends where the data do
_PART = 0.1  # of a component's height, which another must reach there to be a part of it
_LOSS_STEP = 3  # a view is worse if it loses this many times more, so that a trifle does not outweigh its room
_LIKENESS_POWER = 4  # signal counts half at a cosine of 0.84


@dataclass(frozen=True)
class Ends:
    """Where no interval can reach further: the ends of the runs, and the changes of SIM ions."""

    times: np.ndarray  # seconds
    width: float  # of a typical peak

    def cutting(self, one: Candidate) -> float | None:
        """The end at which a component is cut off, if any."""
        return self.near(60 * (one.interval.start, one.interval.end)[int(one.edges.argmax())])

    def near(self, time: float) -> float | None:
        nearest = float(self.times[np.abs(self.times - time).argmin()])
        return nearest if abs(nearest - time) < _AT_THE_END * self.width else None


def merge(candidates: Sequence[Candidate], ends: Ends) -> list[Candidate]:
    """The compounds in order of elution. Of several views of one, that which holds most of it is kept.

    A flank is left to the interval that has its apex, unless the data end there.
    """
    by_interval: dict[IntervalOutcome, list[Candidate]] = {}
    for one in candidates:
        by_interval.setdefault(one.interval, []).append(one)
    kept: list[Candidate] = []
    for one in sorted((one for one in candidates if one.kind != "baseline"), key=lambda one: _preference(one, ends)):
        near = [other for other in kept if other.interval != one.interval and _touch(one, other, ends.width)]
        if one.edges.max() > _FLANK and (ends.cutting(one) is None or _goes_on_from(one, near, ends)):
            continue
        if one.kind == "cut-off" and _is_unconfirmed(one, by_interval):
            continue
        if not any(_same(one, other, by_interval[one.interval]) for other in near) and not _is_blend(
            one, near, by_interval
        ):
            kept.append(one)
    return sorted(kept, key=lambda one: (one.retention_time, one.interval.id, one.component))


def _preference(one: Candidate, ends: Ends) -> tuple[float, float, str, int]:
    can_widen = [ends.near(60 * time) is None for time in (one.interval.start, one.interval.end)]
    lost = float(np.where(can_widen, one.edges, 0).max())
    steps = max(np.ceil(np.log(lost / _WHOLE + 1e-30) / np.log(_LOSS_STEP)), 0)
    return steps, -one.margin, one.interval.id, one.component


def _touch(one: Candidate, other: Candidate, width: float) -> bool:
    reach = _AT_THE_END * width
    return bool(one.times[0] - reach < other.times[-1] and other.times[0] - reach < one.times[-1])


def _same(one: Candidate, kept: Candidate, siblings: Sequence[Candidate]) -> bool:
    """They have one spectrum at one time, and `one` is what its interval made of `kept`."""
    meet = _covers(kept, one) or (_covers(one, kept) and _covers(kept, one, _TRACE))
    if not meet or _likeness(one, kept) < _SAME_SPECTRUM:
        return False
    if one.kind == "cut-off" and kept.level(one.apex) > one.level(one.apex):
        return True  # a piece of it, of which its interval may have made several
    return max(siblings, key=lambda sibling: _overlap(sibling, kept)) is one


def _likeness(one: Candidate, other: Candidate) -> float:
    return float(one.spectrum @ other.spectrum_on(one.mz))


def _covers(larger: Candidate, one: Candidate, share: float = _COVERED) -> bool:
    return larger.level(one.apex) >= share * one.level(one.apex)


def _overlap(one: Candidate, other: Candidate) -> float:
    """The signal that they have in common."""
    levels = np.interp(one.times, other.times, other.profiles.mean(0))
    return _likeness(one, other) ** _LIKENESS_POWER * float(np.minimum(one.profiles.mean(0), levels).mean())


def _is_unconfirmed(piece: Candidate, by_interval: dict[IntervalOutcome, list[Candidate]]) -> bool:
    """Another interval has ample room around its apex, and found nothing like it."""
    room = max(piece.margin, 0) + _AT_THE_END * piece.width
    better = [others for interval, others in by_interval.items() if margin(interval, piece.apex) > room]
    views = (other for others in better for other in others if other.kind != "baseline")
    return bool(better) and not any(_likeness(piece, view) > _SAME_SPECTRUM and _covers(view, piece) for view in views)


def _is_blend(one: Candidate, near: Sequence[Candidate], by_interval: dict[IntervalOutcome, list[Candidate]]) -> bool:
    """Another interval has more room around its apex, and what that found there adds up to its spectrum."""
    better = [other for other in near if margin(other.interval, one.apex) > one.margin]
    backgrounds = [
        other for interval in {other.interval: None for other in better} for other in by_interval[interval]
        if other.kind == "baseline"
    ]  # fmt: skip
    parts = [other for other in better + backgrounds if other.level(one.apex) > _PART * one.level(one.apex)]
    if not parts:
        return False
    distance = nnls(np.transpose([other.spectrum_on(one.mz) for other in parts]), one.spectrum)[1]
    return bool(1 - distance**2 > _SAME_SPECTRUM**2)


def _goes_on_from(flank: Candidate, near: Sequence[Candidate], ends: Ends) -> bool:
    """Across a change of SIM ions, only the areas can show that a flank belongs to a compound on the other side."""
    for other in near:
        if ends.cutting(other) == ends.cutting(flank) and other.samples == flank.samples and other.edges.max() > _WHOLE:
            first, second = np.nan_to_num([flank.measurements["areas"], other.measurements["areas"]])
            if first @ second > _IN_STEP * np.linalg.norm(first) * np.linalg.norm(second):
                return True
    return False
