"""Unexplained peaks gathered across samples, alike for the terminal, the summary, the plot and the report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.unexplained import Unexplained

UNEXPLAINED_FILE = "unexplained.csv"
_SAME_TIME = 0.05  # minutes: about the width of a peak, by which an apex may move after drift is allowed for


@dataclass(frozen=True)
class Place:
    """Peaks with one strongest ion at one time. The ions, height and reason are those of the tallest."""

    retention_time: float  # minutes, on the axis of the result's chromatogram
    main_ions: str
    samples: int
    height: float  # counts
    reason: str
    tallest_in: str  # a sample


def places_of(result: Model | PeakTable) -> list[Place]:
    """In order of time."""
    by_ion = defaultdict(list)
    for peak in _on_common_axis(result):
        by_ion[peak.main_ions.partition(" ")[0]].append(peak)
    places = [_place(group) for peaks in by_ion.values() for group in _near_in_time(peaks)]
    return sorted(places, key=lambda place: (place.retention_time, place.main_ions))


def unexplained_line(result: Model | PeakTable) -> str:
    """Empty when there are none."""
    if not result.unexplained:
        return ""
    places = places_of(result)
    tallest = max(places, key=lambda place: place.height)
    return (
        f"{_counted(len(result.unexplained), 'unexplained peak')} at {_counted(len(places), 'place')}, the tallest at "
        f"{tallest.retention_time:.2f} min (m/z {tallest.main_ions}): see {UNEXPLAINED_FILE}."
    )


def _on_common_axis(result: Model | PeakTable) -> Iterator[Unexplained]:
    drifts = dict(zip(result.samples, result.drifts, strict=False)) if isinstance(result, PeakTable) else {}
    for peak in result.unexplained or ():
        seconds = np.array(60 * peak.retention_time)
        aligned = drifts[peak.sample].align(seconds) if peak.sample in drifts else seconds
        yield replace(peak, retention_time=float(aligned) / 60)


def _near_in_time(peaks: Sequence[Unexplained]) -> Iterator[list[Unexplained]]:
    """Groups around the tallest peaks, which come first. Linking neighbours would chain a crowded stretch into one."""
    ordered = sorted(peaks, key=lambda peak: -peak.height)
    times, free = np.array([peak.retention_time for peak in ordered]), np.ones(len(ordered), bool)
    for tallest, time in enumerate(times):
        if free[tallest]:
            members = np.flatnonzero(free & (np.abs(times - time) <= _SAME_TIME))
            free[members] = False
            yield [ordered[member] for member in members]


def _place(group: Sequence[Unexplained]) -> Place:
    tallest, time = group[0], round(float(np.median([peak.retention_time for peak in group])), 4)
    samples = len({peak.sample for peak in group})
    return Place(time, tallest.main_ions, samples, float(tallest.height), tallest.reason, tallest.sample)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
