"""Runs that are unlike all others: a misinjection, a lone blank, another method. They are measured, but teach nothing."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.records.survey import Drift, IonPeaks

_CLEAR = 10.0  # strength of an ion peak
_TALLEST = 400  # ion peaks of each run
_SAME_PLACE = 3.0  # typical peak widths
_MOST_OTHERS = 60  # runs that each is compared with, if its neighbours in the list are not like it
_UNLIKE = 0.5  # of the likeness that the typical run has to its closest
_FEWEST_RUNS = 4


def find_odd_runs(runs: Sequence[IonPeaks], drifts: Sequence[Drift], width: float) -> np.ndarray:
    """K, bool."""
    if len(runs) < _FEWEST_RUNS:
        return np.zeros(len(runs), bool)
    marks = [_marks(run, drift, width) for run, drift in zip(runs, drifts, strict=True)]
    closest = np.array(
        [max(_likeness(own, marks[k - 1]), _likeness(own, marks[(k + 1) % len(marks)])) for k, own in enumerate(marks)]
    )
    for _ in range(2):
        for k in np.flatnonzero(closest < (1 if len(runs) <= _MOST_OTHERS else _UNLIKE * np.median(closest))):
            closest[k] = max(_likeness(marks[k], other) for j, other in enumerate(marks) if j != k)
        break
    find_odd_runs.closest = closest
    return closest < _UNLIKE * np.median(closest)


def _marks(run: IonPeaks, drift: Drift, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Rising keys, which lie within 1 of each other for one ion at one place, and their weights."""
    clear = np.flatnonzero(run.strengths >= _CLEAR)
    clear = clear[np.argsort(-run.heights[clear], kind="stable")[:_TALLEST]]
    keys = np.rint(run.mz[clear]) * 1e6 + drift.align(run.times[clear]) / (_SAME_PLACE * width)
    order = np.argsort(keys, kind="stable")
    return keys[order], np.sqrt(run.heights[clear][order])


def _likeness(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> float:
    """The share of the first run's peaks, by the root of their height, that the other has too."""
    (keys, weights), theirs = one, other[0]
    is_shared = np.searchsorted(theirs, keys + 1) > np.searchsorted(theirs, keys - 1)
    return float(weights @ is_shared / weights.sum()) if len(keys) else 1.0
