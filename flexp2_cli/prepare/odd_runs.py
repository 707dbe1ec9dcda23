"""Runs that are unlike all others: a misinjection, a lone blank, another method. The others learn nothing from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.survey import Drift, IonPeaks

_CLEAR = 10.0  # strength of an ion peak
_TALLEST = 400  # ion peaks of each run
_SAME_PLACE = 3.0  # typical peak widths
_UNLIKE = 0.5  # of the likeness that the typical run has to the one most like it
_FAINT = 0.15  # of its size: a run that is so much fainter than any other has lost most of its sample
_FEWEST_RUNS = 4
_COMPARED = 40  # runs, from which the typical likeness is taken


class _Marks(NamedTuple):
    keys: np.ndarray  # rising; within 1 of each other for one ion at one place
    weights: np.ndarray


def find_odd_runs(runs: Sequence[IonPeaks], drifts: Sequence[Drift], width: float) -> np.ndarray:
    """K, bool. Two that are like each other are not odd, however unlike the rest."""
    if len(runs) < _FEWEST_RUNS:
        return np.zeros(len(runs), bool)
    marks = [_marks(run, drift, width) for run, drift in zip(runs, drifts, strict=True)]
    some = marks[:: 1 + len(marks) // _COMPARED]
    usual = np.median([max(_likeness(own, other) for other in some if other is not own) for own in some])
    is_alone = [
        not any(_likeness(own, other) >= _UNLIKE * usual for other in marks if other is not own) for own in marks
    ]
    sizes = np.array([(own.weights**2).sum() for own in marks])
    return np.array(is_alone) | (sizes < _FAINT * np.partition(sizes, 1)[1])


def _marks(run: IonPeaks, drift: Drift, width: float) -> _Marks:
    clear = np.flatnonzero(run.strengths >= _CLEAR)
    clear = clear[np.argsort(-run.heights[clear], kind="stable")[:_TALLEST]]
    keys = np.rint(run.mz[clear]) * 1e6 + drift.align(run.times[clear]) / (_SAME_PLACE * width)
    order = np.argsort(keys, kind="stable")
    return _Marks(keys[order], np.sqrt(run.heights[clear][order]))


def _likeness(one: _Marks, other: _Marks) -> float:
    """The share of the first run's peaks, by the root of their height, that the other has too."""
    is_shared = np.searchsorted(other.keys, one.keys + 1) > np.searchsorted(other.keys, one.keys - 1)
    return float(one.weights @ is_shared / one.weights.sum()) if len(one.keys) else 1.0
