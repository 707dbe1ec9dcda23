"""The drift of sensitivity through a batch, as a smoothing spline through the QCs' log areas."""

import numpy as np
from scipy.interpolate import CubicSpline

FEWEST_QCS = 5  # in a batch, for a curve through them; with fewer, only the batch's level is corrected
_FOLDS = 10
_STIFFNESSES = np.geomspace(1e6, 0.1, 15)  # for QCs one unit apart: from a straight line to nearly through each
_CLEARLY_BETTER = 0.8  # of the cross-validated squared error, which a more flexible curve must reach to be chosen


def log_drift(orders: np.ndarray, is_qc: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs x peaks, for one batch: the level that a QC would have had at each place in it.

    `logs` is runs x peaks, NaN where a peak was not seen. In the second array, the level at each QC comes from
    the other QCs alone. Both are NaN for a peak without enough QCs.
    """
    levels, unseen = np.full((2, *logs.shape), np.nan)
    patterns, pattern_of = np.unique(np.isfinite(logs.T) & is_qc, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        qcs, peaks = np.flatnonzero(pattern), np.flatnonzero(pattern_of.ravel() == number)
        qcs = qcs[np.argsort(orders[qcs])]
        has_curve, values = len(qcs) >= FEWEST_QCS, logs[np.ix_(qcs, peaks)]
        if len(qcs):
            levels[:, peaks] = _predict(orders[qcs], values, orders, has_curve)
        for fold in range(min(_FOLDS, len(qcs)) if len(qcs) > 1 else 0):
            held = np.arange(len(qcs)) % _FOLDS == fold
            guess = _predict(orders[qcs[~held]], values[~held], orders[qcs[held]], has_curve)
            unseen[np.ix_(qcs[held], peaks)] = guess
    return levels, unseen


def _predict(knots: np.ndarray, values: np.ndarray, places: np.ndarray, has_curve: bool) -> np.ndarray:
    """Places x peaks, from values at rising knots (knots x peaks)."""
    if not has_curve:
        return np.broadcast_to(np.median(values, axis=0), (len(places), values.shape[1]))
    step = np.diff(knots).mean()
    knots, places = knots / step, places / step
    spline = CubicSpline(knots, _smoothed(knots, values), bc_type="natural")
    # Beyond the QCs it goes on straight for one step, and is level after that.
    inside = np.clip(places, knots[0], knots[-1])
    return spline(inside) + np.clip(places - inside, -1, 1)[:, None] * spline(inside, 1)


def _smoothed(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each peak gets the stiffest curve, starting with no drift at all, that leaving out one QC does not refute.

    scipy's smoothing spline would search for that peak by peak; here one decomposition serves them all.
    """
    roughness, axes = np.linalg.eigh(_roughness(knots))
    roughness[:2] = 0  # straight lines, apart from rounding
    best = np.broadcast_to(values.mean(0), values.shape)
    least = (((values - best) / (1 - 1 / len(knots))) ** 2).sum(0)
    coordinates = axes.T @ values
    for stiffness in _STIFFNESSES:
        kept = 1 / (1 + stiffness * roughness)
        smooth, leverages = axes @ (kept[:, None] * coordinates), axes**2 @ kept
        error = (((values - smooth) / (1 - leverages[:, None])) ** 2).sum(0)
        is_better = error < _CLEARLY_BETTER * least
        best, least = np.where(is_better, smooth, best), np.where(is_better, error, least)
    return best


def _roughness(knots: np.ndarray) -> np.ndarray:
    """Knots x knots: the integral of the squared second derivative of a natural spline, as a quadratic form."""
    bends = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 2)  # linear between the knots
    left, right, steps = bends[:-1], bends[1:], np.diff(knots)[:, None]
    return (left.T @ (steps * (2 * left + right)) + right.T @ (steps * (left + 2 * right))) / 6
