"""Which windows are learnt, and which of them can be learnt at once. Times are seconds on the common axis.

A window is a unit of work, and owns no compound. It may change those whose apex lies in its core, and sees the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.records.survey import Interval
from flexp2_cli.refine.shape import extents
from flexp2_cli.resolve.targets.seeds import Seed

_SLACK = 0.7  # peak widths, by which cores overlap, so that an apex on a border is lost to neither
_MARGIN = 4.0  # peak widths of readings beyond a core
_NEAR = 12.0  # peak widths beyond an interval, within which what elutes is its to fit
_WHOLE = 3.2  # a compound is seen whole down to where a bell would be so many standard deviations from its top
_CLEAR, _FLANK = 30.0, 2.0  # standard deviations of noise; those of a bell, down to which any compound counts
_FARTHEST = 120.0  # typical peak widths that a window reaches beyond its core


@dataclass(frozen=True)
class Window:
    interval: Interval
    core: Span
    span: Span  # of the readings
    wanted: tuple[int, ...] = ()  # runs that hold something which the list lacks
    seeds: tuple[Seed, ...] = ()  # the targets that it is to learn


def seconds(interval: Interval) -> Span:
    return 60 * interval.start, 60 * interval.end


def homes(times: np.ndarray, intervals: Sequence[Interval]) -> tuple[np.ndarray, np.ndarray]:
    """For each time, the interval in which it lies deepest, and how deep. One with a rank has all that lies in it."""
    ends = np.reshape([seconds(one) for one in intervals], (-1, 2))
    depths = np.minimum(times[:, None] - ends[:, 0], ends[:, 1] - times[:, None])
    best = np.argmax(depths + 1e6 * (depths >= 0) * [one.rank is not None for one in intervals], axis=1)
    return best, depths[np.arange(len(times)), best]


def core_of(interval: Interval, intervals: Sequence[Interval], width: float) -> Span:
    """The times near it whose home it is."""
    start, end = seconds(interval)
    near = [
        one
        for one in intervals
        if 60 * one.end > start - 2 * _NEAR * width and 60 * one.start < end + 2 * _NEAR * width
    ]
    times = np.linspace(start - _MARGIN * width, end + _MARGIN * width, 200)
    own = times[homes(times, near)[0] == near.index(interval)]
    return (own[0] - _SLACK * width, own[-1] + _SLACK * width) if len(own) else (start, end)


def window_of(
    interval: Interval, core: Span, compounds: CompoundList, width: float, wanted: tuple[int, ...] = ()
) -> Window:
    """It holds the core with its margins, and the whole of each compound that is known there."""
    own = compounds.only((compounds.times >= core[0]) & (compounds.times <= core[1]))
    reaches = np.minimum(extents(own.flanks, _WHOLE), own.ends) * own.widths[:, None] + 2 * own.spreads[:, :1]
    first = max((own.times - reaches[:, 0]).min(initial=core[0] - _MARGIN * width), core[0] - _FARTHEST * width)
    last = min((own.times + reaches[:, 1]).max(initial=core[1] + _MARGIN * width), core[1] + _FARTHEST * width)
    return Window(interval, core, (first, last), wanted)


def waves(windows: Sequence[Window]) -> list[list[Window]]:
    """Within a wave, no window sees the core of another. The longest of each come first."""
    groups: list[list[Window]] = []
    for window in sorted(windows, key=lambda one: one.core):
        group = next((one for one in groups if not any(_interfere(window, other) for other in one)), None)
        if group is None:
            groups.append(group := [])
        group.append(window)
    return [sorted(group, key=lambda one: one.span[0] - one.span[1]) for group in groups]


def reaching_into(compounds: CompoundList, span: Span, noise: float) -> np.ndarray:
    """Those that are clearly above the `noise` (counts) in it. The background takes a fainter tail."""
    levels = np.sqrt(2 * np.log(np.maximum(compounds.tallest / (_CLEAR * noise), 1)))
    ends = np.minimum(extents(compounds.flanks, np.maximum(levels, _FLANK)), compounds.ends)
    spans = replace(compounds, ends=ends).spans()
    return np.flatnonzero((spans[:, 1] > span[0]) & (spans[:, 0] < span[1]))


def _interfere(one: Window, other: Window) -> bool:
    return any(a.span[0] < b.core[1] and b.core[0] < a.span[1] for a, b in ((one, other), (other, one)))
