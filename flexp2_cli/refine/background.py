"""Each run's background: in every channel, a broken line through knots that lie many peak widths apart (equation 1)."""

from itertools import pairwise

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import Weighed
from flexp2_cli.tuning import KNOT_SPACING

_PROBES = 12  # scans between two knots, from which the first guess is read
_UNLISTED_PEAK = 2.0  # standard deviations above the fit, from which a reading counts ever less
_DAMPING = 0.02  # of the change from one knot to the next, so that a knot without readings follows its neighbours


def place_knots(times: np.ndarray, breaks: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each scan, and the way to the next. At the scans `breaks`, the background may jump."""
    knots, along, used = np.zeros(len(times), np.int64), np.zeros(len(times), np.float32), 0
    for first, stop in pairwise(np.unique([0, *breaks, len(times)]).astype(int)):
        length = times[stop - 1] - times[first]
        pieces = max(round(length / (KNOT_SPACING * width)), 1)
        places = (times[first:stop] - times[first]) * (pieces / length if length else 0)
        own = np.minimum(places.astype(np.int64), pieces - 1)
        knots[first:stop], along[first:stop] = used + own, places - own
        used += pieces + 1
    return knots, along


def first_background(readings: Readings) -> np.ndarray:
    """J x n: the lowest third of the readings around each knot, without what rises over fewer than three knots."""
    nearest = readings.knots + (readings.along > 0.5)
    knots, firsts, sizes = np.unique(nearest, return_index=True, return_counts=True)
    probes = firsts[:, None] + (sizes[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES).astype(np.intp)
    lows = np.zeros((readings.knots[-1] + 2, readings.counts.shape[1]), np.float32)
    lows[knots] = np.sort(readings.counts[probes], axis=1)[:, : _PROBES // 3].mean(1)
    is_joined = np.isin(np.arange(len(lows)), readings.knots)  # to the next knot
    before, after = np.arange(len(lows)) - np.roll(is_joined, 1), np.arange(len(lows)) + is_joined
    eroded = np.minimum(lows, np.minimum(lows[before], lows[after]))
    return np.maximum(eroded, np.maximum(eroded[before], eroded[after]))


def share_of_background(profiles: np.ndarray, readings: Readings) -> np.ndarray:
    """R: the share of each squared profile (R x N) that a background could give."""
    knots, along, scans = readings.knots, readings.along, np.arange(len(readings.knots))
    hats = np.zeros((len(knots), knots[-1] + 2))
    hats[scans, knots], hats[scans, knots + 1] = 1 - along, along
    sums = profiles @ hats
    given = np.linalg.solve(hats.T @ hats + 1e-9 * np.eye(hats.shape[1]), sums.T)
    return (sums * given.T).sum(1) / ((profiles**2).sum(1) + 1e-100)


def better_background(background: np.ndarray, readings: Readings, weighed: Weighed) -> np.ndarray:
    """One step of least squares, in which what stands above the fit counts little."""
    moved = background + _step(len(background), readings.knots, readings.along, weighed)
    return np.maximum(moved, 0) if readings.thresholds.any() else moved


@kernel
def _step(count: int, knots: np.ndarray, along: np.ndarray, weighed: Weighed) -> np.ndarray:
    (weights, pulls, _, _), size = weighed, weighed.weights.shape[1]
    diagonal, links = np.zeros((count, size), np.float32), np.zeros((count, size), np.float32)
    right, sums = np.zeros((count, size), np.float32), np.zeros((5, size), np.float32)
    one, tiny, scale = np.float32(1), np.float32(1e-30), np.float32(_UNLISTED_PEAK**2)
    for t in range(len(knots)):
        j, x = knots[t], along[t]
        for c in range(size):
            above = max(pulls[t, c], np.float32(0))
            excess = max(above * above / (scale * weights[t, c] + tiny) - one, np.float32(0))
            trust = one / (one + excess * excess)
            weight, pull = trust * weights[t, c], trust * pulls[t, c]
            sums[0, c] += weight
            sums[1, c] += weight * x
            sums[2, c] += weight * x * x
            sums[3, c] += pull
            sums[4, c] += pull * x
        if t + 1 == len(knots) or knots[t + 1] != j:
            for c in range(size):
                stiffness = np.float32(_DAMPING) * sums[0, c] + tiny
                diagonal[j, c] += sums[0, c] - np.float32(2) * sums[1, c] + sums[2, c] + stiffness
                diagonal[j + 1, c] += sums[2, c] + stiffness
                links[j, c] = sums[1, c] - sums[2, c] - np.float32(_DAMPING) * sums[0, c]
                right[j, c] += sums[3, c] - sums[4, c]
                right[j + 1, c] += sums[4, c]
                sums[0, c] = sums[1, c] = sums[2, c] = sums[3, c] = sums[4, c] = 0
    for j in range(count - 1):
        for c in range(size):
            factor = links[j, c] / (diagonal[j, c] + tiny)
            diagonal[j + 1, c] -= factor * links[j, c]
            right[j + 1, c] -= factor * right[j, c]
    for j in range(count - 1, -1, -1):
        for c in range(size):
            right[j, c] = (right[j, c] - links[j, c] * right[min(j + 1, count - 1), c]) / (diagonal[j, c] + tiny)
    return right
