"""Propose intervals: find where compounds elute from their ion peaks, then group neighbours into windows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from flexp2_cli.records.survey import Drift, Interval, IonPeaks

_STEPS_PER_WIDTH = 8
_BLUR = 0.5  # widths; apexes closer than about twice this count as one compound
_COMMON_SHARE = 0.2  # a compound in this share of the runs needs only the evidence of a single weak ion
_MARGIN = 0.5  # widths of baseline beyond a compound's flanks
_MOST_OWNED = 8
_CROWD = 5  # compounds in one window, beyond which a fit becomes slow and uncertain


class Elutions(NamedTuple):
    """Places where something elutes, in order of time. Seconds."""

    times: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    strengths: np.ndarray  # over all ions, in units of the noise


def find_elutions(runs: Sequence[IonPeaks], drifts: Sequence[Drift], width: float, least: float) -> Elutions:
    """Pool the runs on the common axis. `least` is the strength that a compound of a single run needs."""
    found = [run_elutions(run, drift, width) for run, drift in zip(runs, drifts, strict=True)]
    times, starts, ends, strengths = np.hstack([np.array(one) for one in found])
    pooled = []
    for members in _clusters(times, np.log(strengths), width):
        strongest = strengths[members].max()
        common = len(members) >= max(2, _COMMON_SHARE * len(runs))
        if strongest >= least or (common and np.median(strengths[members]) >= least / 2):
            clear = members[strengths[members] >= np.median(strengths[members])]
            extent = np.quantile(starts[clear], 0.2), np.quantile(ends[clear], 0.8)
            pooled.append((np.median(times[clear]), *extent, np.median(strengths[clear])))
    return Elutions(*np.reshape(pooled, (-1, 4)).T)


def run_elutions(run: IonPeaks, drift: Drift, width: float) -> Elutions:
    """One run's ion peaks that share an apex, on the common axis."""
    times = drift.align(run.times)
    found = []
    for members in ion_groups(times, run.strengths, width):
        best = members[run.strengths[members].argmax()]
        strength = math.hypot(*run.strengths[members])
        found.append((times[best], times[best] - run.leads[best], times[best] + run.tails[best], strength))
    return Elutions(*np.reshape(found, (-1, 4)).T)


def ion_groups(times: np.ndarray, strengths: np.ndarray, width: float) -> list[np.ndarray]:
    """Indices of the ion peaks that share an apex."""
    return _clusters(times, np.sqrt(strengths), width)


def _clusters(times: np.ndarray, weights: np.ndarray, width: float) -> list[np.ndarray]:
    """Indices of the times under each hill of their density."""
    if not len(times):
        return []
    cells = np.rint((times - times.min()) * _STEPS_PER_WIDTH / width).astype(int)
    density = gaussian_filter1d(np.bincount(cells, weights), _BLUR * _STEPS_PER_WIDTH, mode="constant")
    valleys = np.flatnonzero((density[1:-1] <= density[:-2]) & (density[1:-1] < density[2:])) + 1
    hills = np.searchsorted(valleys, cells)
    order = np.argsort(hills, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(hills[order])) + 1)


def propose_intervals(elutions: Elutions, width: float, span: tuple[float, float]) -> list[Interval]:
    """The cheapest grouping in which every compound of a span of seconds lies whole in one window."""
    inside = (elutions.times >= span[0]) & (elutions.times < span[1])
    elutions = Elutions(*(column[inside] for column in elutions))
    count = len(elutions.times)
    costs, firsts = np.zeros(count + 1), np.zeros(count + 1, int)
    for stop in range(1, count + 1):
        options = range(max(0, stop - _MOST_OWNED), stop)
        totals = [costs[first] + _cost(elutions, slice(first, stop), width) for first in options]
        costs[stop], firsts[stop] = min(totals), options[int(np.argmin(totals))]
    windows = set()
    while count:
        start, end = _window(elutions, slice(firsts[count], count), width)
        windows.add(rounded_minutes(start, end, span))
        count = firsts[count]
    return [Interval(start, end) for start, end in sorted(windows) if end - start >= width / 60]


def rounded_minutes(start: float, end: float, span: tuple[float, float]) -> tuple[float, float]:
    """Seconds as minutes with three decimals, rounded inwards so that they stay within the span."""
    return math.ceil(max(start, span[0]) / 0.06) / 1000, math.floor(min(end, span[1]) / 0.06) / 1000


def _window(elutions: Elutions, owned: slice, width: float) -> tuple[float, float]:
    return elutions.starts[owned].min() - _MARGIN * width, elutions.ends[owned].max() + _MARGIN * width


def _cost(elutions: Elutions, owned: slice, width: float) -> float:
    """Roughly the work and the risk of fitting a window, which sees its neighbours' flanks as well."""
    start, end = _window(elutions, owned, width)
    reach = (elutions.ends - elutions.starts) / 4
    seen = (elutions.times + reach > start) & (elutions.times - reach < end)
    crowd = int(seen.sum())
    seen[owned] = False
    # The flank of a far stronger neighbour is the hardest thing to model.
    towering = np.log10(np.maximum(elutions.strengths[seen] / elutions.strengths[owned].min(), 1)).sum()
    work = (crowd + 1) ** 1.5 * (1 + (end - start) / (20 * width))
    return float(work * (1 + 0.2 * max(crowd - _CROWD, 0)) + 4 * np.count_nonzero(seen) + 4 * towering)
