"""The intervals and the stretches of time that a study's targets need."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.prepare.intervals import rounded_minutes
from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.survey import Interval
from flexp2_cli.records.targets import Sought
from flexp2_cli.resolve.targets.matching import WINDOW
from flexp2_cli.study.run.schedule import homes, seconds

_AROUND = 5.0, 8.0  # typical peak widths before and after a target that gets an interval of its own
_NEAR = 3.0  # seconds outside an interval, within which it needs none
_MARGIN = 6.0  # typical peak widths


def intervals_near(sought: Sequence[Sought], intervals: Sequence[Interval]) -> list[Interval]:
    """Those in which one of them may lie."""
    times = np.array([60 * one.target.retention_time for one in sought])
    reaches = np.nan_to_num([60 * one.target.window for one in sought], nan=WINDOW)
    return [
        one for one in intervals if ((times + reaches > seconds(one)[0]) & (times - reaches < seconds(one)[1])).any()
    ]


def own_intervals(sought: Sequence[Sought], intervals: Sequence[Interval], width: float, span: Span) -> list[Interval]:
    """For the targets that lie in none."""
    added: list[Interval] = []
    for time in sorted(60 * one.target.retention_time for one in sought if np.isfinite(one.target.retention_time)):
        if not (intervals or added) or homes(np.array([time]), [*intervals, *added])[1][0] < -_NEAR:
            added.append(Interval(*rounded_minutes(time - _AROUND[0] * width, time + _AROUND[1] * width, span)))
    return added


def stretches_of(intervals: Sequence[Interval], width: float) -> np.ndarray:
    return np.array([seconds(one) for one in intervals]) + _MARGIN * width * np.array([-1, 1])
