"""Which m/z each run measured, also where its file does not say."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.run import Run

_BAND = 15  # nominal masses on each side of an edge
_MIN_MISSED_POINTS = 30
_MIN_MISSED_MASSES = 6  # more than the isotopes of one ion
_SURE_POINTS = 3  # so many are expected of a mass before its absence counts
_MIN_EPISODES = 4
_LONGEST_PEAK = 180  # seconds
_MAX_WITNESSES = 8


def measured_limits(runs: Sequence[Run]) -> np.ndarray:
    """Runs x 2: the m/z, as recorded, beyond which each run did not measure; infinite where no limit is known."""
    limits = np.array([run.mz_span for run in runs], float)
    widest_first = [np.argsort(limits[:, 0], kind="stable"), np.argsort(-limits[:, 1], kind="stable")]
    for side, order in enumerate(widest_first):
        witnesses = [runs[k] for k in order[:_MAX_WITNESSES]]
        for k, run in enumerate(runs):
            if not run.span_is_known and not any(_shows_edge(other, run, side) for other in witnesses):
                limits[k, side] = np.inf if side else -np.inf
    return limits


def measured_spans(runs: Sequence[Run], limits: np.ndarray, scales: Sequence[MassScale]) -> np.ndarray:
    """Runs x 2, on the corrected scales. Without a known limit, a run is as wide as any of them shows."""
    spans = np.array([scale.correct(run.mz_span) for run, scale in zip(runs, scales, strict=True)])
    return np.where(np.isfinite(limits), spans, [spans[:, 0].min(), spans[:, 1].max()])


def _shows_edge(witness: Run, run: Run, side: int) -> bool:
    """Whether `run` stops dead at its lowest (side 0) or highest m/z, where `witness` goes on.

    Up to that edge the run must be about as full as the witness, which a blank is not. And what the
    witness has beyond it must be background or several compounds, not one that the run may lack.
    At high m/z every run thins out to a few ions of column bleed, which a slightly weaker run loses.
    """
    if witness.mz_census is None or witness.mz_reach is None or run.mz_census is None:
        return False
    edge, outwards = int(run.mz_span[side] + 0.35), 1 if side else -1
    beyond = _points_at(witness.mz_census, edge + outwards * np.arange(1, _BAND + 1))
    if beyond.sum() < _MIN_MISSED_POINTS:
        return False
    inside = edge - outwards * np.arange(_BAND)
    theirs, ours = _points_at(witness.mz_census, inside), _points_at(run.mz_census, inside)
    if np.count_nonzero(theirs) < 3:
        return False
    fullness = min(1.0, float(np.median(ours[theirs > 0] / theirs[theirs > 0])))
    if fullness < 0.2 or fullness * beyond.sum() < _MIN_MISSED_POINTS:
        return False
    thins_out = side == 1 and ours.min() < _MIN_MISSED_POINTS
    if thins_out and np.count_nonzero(fullness * beyond >= _SURE_POINTS) < _MIN_MISSED_MASSES:
        return False
    reached = outwards * (np.floor(witness.mz_reach[:, side] + 0.35) - edge) > 0
    episodes = np.count_nonzero(np.diff(reached.astype(int), prepend=0) == 1)
    seconds = reached.mean() * (witness.time_span[1] - witness.time_span[0])
    outlasts_a_peak = reached.mean() >= 0.9 or (seconds > _LONGEST_PEAK and reached.sum() >= _MIN_EPISODES)
    return bool(outlasts_a_peak or episodes >= _MIN_EPISODES)


def _points_at(census: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return np.where((masses >= 0) & (masses < len(census)), census.take(masses, mode="clip"), 0)
