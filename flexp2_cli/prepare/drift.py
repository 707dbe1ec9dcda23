"""Measure how far each run's retention times stray from the study's, from ion peaks that the runs share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.records.survey import Drift, IonPeaks, Landmarks

_KNOT_SPACING = 40  # peak widths
_MOST_KNOTS = 200
_IONS_PER_KNOT = 40
_LEAST_STRENGTH = 8.0
_BEND_COST = 0.08  # times the squared change of drift between knots, in widths; a knot's votes add up to about 1
_SHIFT_COST = 0.004  # of a drift of one width, so that a run without evidence stays where it is
_HEIGHT_SPREAD = 1.5  # natural logarithm
_REFERENCE_RUNS = 24


def find_landmarks(runs: Sequence[IonPeaks], max_drift: float) -> Landmarks:
    """The strong ion peaks that runs share, each at its median time over the runs."""
    runs = runs[:: 1 + (len(runs) - 1) // _REFERENCE_RUNS]
    width = float(np.median([run.width for run in runs]))
    sizes = [np.count_nonzero(run.strengths >= _LEAST_STRENGTH) for run in runs]
    # A rich run, but not the richest, which may be a contaminated one.
    guide = runs[np.argsort(sizes, kind="stable")[len(runs) * 3 // 4]]
    first = Landmarks(*_strongest(guide, width), width, 2 * max_drift)
    drifts = [estimate_drift(run, first) for run in runs]
    usable = [(run, drift) for run, drift in zip(runs, drifts, strict=True) if drift.matched]
    if not usable:
        return replace(first, max_drift=max_drift)
    centre = Drift(drifts[0].knots, np.median([drift.offsets for _, drift in usable], axis=0), 1.0)
    pooled = []
    for run, drift in usable:
        times, mz, heights = _strongest(run, width)
        on_guide = drift.align(times)
        pooled.append([on_guide + centre.at(on_guide), mz, heights])
    return Landmarks(*_shared(np.hstack(pooled), width, len(usable)), width, max_drift)


def estimate_drift(run: IonPeaks, landmarks: Landmarks) -> Drift:
    """Every pair of peaks on the same ion votes for its lag; the drift is the smooth path with most votes."""
    if not len(landmarks.times):
        return Drift(np.zeros(1), np.zeros(1), 0.0)
    first, last = landmarks.times.min(), landmarks.times.max()
    knots = np.linspace(first, last, min(1 + round((last - first) / (_KNOT_SPACING * landmarks.width)), _MOST_KNOTS))
    mark, lags, weights = _pairs(run, landmarks)
    times = landmarks.times[mark]
    coarse = _best_path(knots, times, lags, weights, landmarks)
    near = np.abs(lags - np.interp(times, knots, coarse)) < 1.5 * landmarks.width
    if not near.any():
        return Drift(knots, np.zeros(len(knots)), 0.0)
    offsets = _smooth_fit(knots, times[near], lags[near], weights[near], landmarks.width)
    matched = len(np.unique(mark[near])) / len(landmarks.times)
    return Drift(knots, np.clip(offsets, -landmarks.max_drift, landmarks.max_drift), matched)


def _strongest(run: IonPeaks, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best ion peaks of each stretch of the run."""
    strong = np.flatnonzero(run.strengths >= _LEAST_STRENGTH)
    stretches = run.times[strong] // (_KNOT_SPACING * width / 4)
    order = np.lexsort((-run.strengths[strong], stretches))
    places = np.arange(len(order)) - np.searchsorted(stretches[order], stretches[order])
    kept = np.sort(strong[order[places < _IONS_PER_KNOT // 4]])
    return run.times[kept], run.mz[kept], run.heights[kept]


def _shared(peaks: np.ndarray, width: float, runs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group pooled peaks (rows: time, m/z, height) by ion and time, and keep what a quarter of the runs have."""
    peaks = peaks[:, np.lexsort(peaks[:2])]
    breaks = np.flatnonzero((np.diff(peaks[0]) > width) | (np.diff(peaks[1]) != 0)) + 1
    groups = [np.median(group, axis=1) for group in np.split(peaks, breaks, axis=1) if group.shape[1] >= runs / 4]
    times, mz, heights = np.reshape(groups, (-1, 3)).T
    return times, mz, heights


def _pairs(run: IonPeaks, landmarks: Landmarks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each landmark and each peak of its ion within reach: the landmark, the lag and the vote."""
    reach = landmarks.max_drift + landmarks.width
    stride = 4 * (max(np.abs(landmarks.times).max(), np.abs(run.times).max(initial=0)) + reach)
    keys = np.rint(run.mz * 1000) * stride + run.times
    order = np.argsort(keys, kind="stable")
    wanted = np.rint(landmarks.mz * 1000) * stride + landmarks.times
    low, high = np.searchsorted(keys[order], [wanted - reach, wanted + reach])
    mark = np.repeat(np.arange(len(low)), high - low)
    peak = order[low[mark] + np.arange(len(mark)) - np.searchsorted(mark, mark)]
    ratios = np.log(run.heights[peak] / landmarks.heights[mark])
    # The run as a whole may be weaker or stronger than the study.
    ratios -= np.log(run.heights.max(initial=1) / landmarks.heights.max()) / 2
    return mark, run.times[peak] - landmarks.times[mark], np.exp(-((ratios / _HEIGHT_SPREAD) ** 2) / 2) + 0.02


def _best_path(
    knots: np.ndarray, times: np.ndarray, lags: np.ndarray, weights: np.ndarray, landmarks: Landmarks
) -> np.ndarray:
    """The Viterbi path through a table of knots x lags."""
    step = max(landmarks.width / 2, landmarks.max_drift / 100)
    grid = np.arange(-(half := int(landmarks.max_drift / step)), half + 1) * step
    rows, landmark_rows = (
        np.rint(np.interp(some, knots, np.arange(len(knots)))).astype(int) for some in (times, landmarks.times)
    )
    voters = np.bincount(landmark_rows, minlength=len(knots))[:, None]
    votes = np.zeros((len(knots), len(grid) + 2))
    np.add.at(votes, (rows, np.clip(np.rint(lags / step).astype(int) + half + 1, 0, len(grid) + 1)), weights)
    votes = (votes[:, :-2] / 2 + votes[:, 1:-1] + votes[:, 2:] / 2) / (voters + _IONS_PER_KNOT / 8)
    votes -= _SHIFT_COST * (voters > 0) * np.abs(grid) / landmarks.width
    bend = _BEND_COST * ((grid[:, None] - grid) / landmarks.width) ** 2
    best, sources = votes[0], []
    for row in votes[1:]:
        reached = best - bend
        sources.append(reached.argmax(1))
        best = reached.max(1) + row
    path = [best.argmax()]
    for source in reversed(sources):
        path.append(source[path[-1]])
    return grid[path[::-1]]


def _smooth_fit(
    knots: np.ndarray, times: np.ndarray, lags: np.ndarray, weights: np.ndarray, width: float
) -> np.ndarray:
    """A broken line through the lags, reweighted so that a compound which wanders alone does not bend it."""
    basis = np.transpose([np.interp(times, knots, unit) for unit in np.eye(len(knots))])
    slopes = np.diff(np.eye(len(knots)), axis=0)
    stiffness = _IONS_PER_KNOT / 8 * slopes.T @ slopes
    trust = np.ones(len(lags))
    for _ in range(4):
        weighted = basis.T * (weights * trust)
        offsets = np.linalg.solve(weighted @ basis + stiffness, weighted @ lags)
        trust = 1 / (1 + ((lags - basis @ offsets) / (width / 2)) ** 2)
    return offsets
