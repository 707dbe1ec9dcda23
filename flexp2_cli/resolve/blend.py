"""Fit the elution profiles of one spectrum in K runs as n peaks of one shape (equation 9).

The peaks are *steady* if each keeps its place and width in its run as a single compound usually does. Otherwise they
*wander*: their moves and flanks may follow the load, and their moves have any covariance.
Fits are compared by their marginal likelihood.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.blend import Blend, Profiles
from flexp2_cli.refine.curves import Detail, apart, shapes_at
from flexp2_cli.refine.shape import FLANK_PRECISION, FLANK_RANGE, HEIGHT, SHIFT, SIDE, STRETCH, USUAL_FLANKS
from flexp2_cli.tuning import WIDTH_SPREAD

_FOOT = 0.04  # of the height: below it, the error of a shape falls only with the root of the signal
_SCANS_PER_WIDTH = 3.0  # more say nothing new of a shape
_GIVEN_DISTANCE = 0.15  # widths: how well a method knows the distance between two isomers
_SHARED, _ROUNDS = 4.0, 3  # the variance of shared moves to start from, against that of a peak's own; its updates
_ROUGH = 0.1  # of the height: how far a first guess is off
_SHARE_SPREAD = 0.4  # of the profile's top: the prior on a peak's height
_LINEAR = np.array([0.5, 0.25, 0.25])  # shift in widths, log stretch and lean, up to which the linearisation holds
_LIMITS = np.array([np.inf, 1.0, 0.7])  # of the same: 2.7 times the width, and a lean whose flanks still end
_GLANCE, _ITERATIONS = 3, 25  # steps before a fit may be given up, and at most
_SETTLED = 0.1  # chi-square per run, which is far below the gains that decide
_PRIOR_WEIGHT = 1.0  # runs that the usual spreads count as, for a peak that wanders
_FOR_WANDERING = 24.0  # chi-square: two for each of the slopes and covariances that are learnt (Akaike)


class _Prior(NamedTuple):
    """On each run's parameters."""

    means: np.ndarray  # K x 1 x 3, of the moves
    precisions: np.ndarray  # K x 4n x 4n
    log_determinant: float


def _prior(profiles: Profiles, size: int, means: np.ndarray, covariance: np.ndarray) -> _Prior:
    """`covariance` (3 x 3) is that of one peak's moves. What is uncertain of the run's trend, all peaks share."""
    whole = np.zeros((len(means), size, 4, size, 4))
    own = np.einsum("kjpjq->kjpq", whole)
    own[:, :, HEIGHT, HEIGHT], own[:, :, 1:, 1:] = _SHARE_SPREAD**2, covariance
    np.einsum("kipjp->kijp", whole)[..., 1:] += profiles.variances[:, None, None]
    squares = whole.reshape(len(means), 4 * size, -1)
    return _Prior(means[:, None], np.linalg.inv(squares), -np.linalg.slogdet(squares)[1].sum())


def fit_blend(
    profiles: Profiles,
    blend: Blend,
    wanders: bool,
    least_error: float,
    is_hopeless: Callable[[Blend, Blend], bool] = lambda *_: False,
) -> Blend:
    """By Gauss-Newton steps from `blend`. The best of the fits that they pass through."""
    best = blend._replace(cost=np.inf)
    steady = _prior(profiles, len(blend.times), profiles.expected, np.diag(profiles.usual_spreads**2))
    for iteration in range(_ITERATIONS):
        tried, blend = _step(profiles, blend, _learnt(blend, profiles) if wanders else steady, least_error)
        gain, best = best.cost - tried.cost, min(best, tried, key=lambda one: one.cost)
        if abs(gain) < _SETTLED * len(profiles.loads) or (iteration >= _GLANCE and is_hopeless(tried, blend)):
            break
    return best._replace(cost=best.cost + wanders * _FOR_WANDERING)


def with_shared_moves(profiles: Profiles, blend: Blend, least_error: float) -> tuple[Blend, np.ndarray]:
    """Steady peaks that may stray from their run together, as far as they are seen to. Also that spread (3)."""
    size, own = len(blend.times), profiles.usual_spreads**2
    variances = profiles.variances + (_SHARED * own)
    for _ in range(_ROUNDS):
        blend = fit_blend(replace(profiles, variances=variances), blend, False, least_error)
        assert blend.covariances is not None
        # MacKay's update, from the mean move of the peaks.
        unsure = np.einsum("kipjp->kp", blend.covariances.reshape(-1, size, 4, size, 4))[:, 1:] / size**2
        known = np.maximum(1 - unsure / (variances + own / size), 1e-3).sum(0)
        squares = ((blend.parameters[:, :, 1:].mean(1) - profiles.expected) ** 2).sum(0)
        variances = np.tile(np.maximum((squares + own) / (known + 1) - own / size, own / 4), (len(unsure), 1))
    return blend, np.sqrt(variances[0])


def placed(profiles: Profiles, times: np.ndarray, width: float) -> Blend:
    """Usual peaks that lie where each run's other compounds point. Its cost is only the sum of squares."""
    parameters = np.ones((len(profiles.loads), len(times), 4))
    parameters[:, :, 1:] = profiles.expected[:, None]
    blend, weights = Blend(times, width, USUAL_FLANKS[None], parameters, _ROUGH), 1 / (profiles.errors**2 + _ROUGH**2)
    shapes = _evaluate(profiles, blend)[1][:, :, HEIGHT::4]
    weighted = shapes.mT * weights[:, None]
    heights = np.linalg.solve(weighted @ shapes + np.eye(len(times)), weighted @ profiles.values[:, :, None]).clip(0)
    parameters[:, :, HEIGHT] = heights[:, :, 0]
    return blend._replace(cost=float((weights * (profiles.values - (shapes @ heights)[:, :, 0]) ** 2).sum()))


def _learnt(blend: Blend, profiles: Profiles) -> _Prior:
    """The part of the moves that the load explains, and the covariance of the rest."""
    terms, weights = profiles.load_terms, blend.areas[:, :, None]
    deviations = blend.parameters[:, :, 1:] - profiles.expected[:, None]
    explained = (terms @ (terms.T @ (weights * deviations).sum(1)))[:, None]
    rest = ((deviations - explained) * np.sqrt(weights)).reshape(-1, 3)
    scatter = rest.T @ rest + _PRIOR_WEIGHT * np.diag(profiles.usual_spreads**2)
    if blend.covariances is not None:
        blocks = np.einsum("kjpjq->kjpq", blend.covariances.reshape(len(terms), -1, 4, len(blend.times), 4))
        scatter += (weights[..., None] * blocks[:, :, 1:, 1:]).sum((0, 1))
    return _prior(
        profiles, len(blend.times), profiles.expected + explained[:, 0], scatter / (len(terms) + _PRIOR_WEIGHT)
    )


def _evaluate(profiles: Profiles, blend: Blend) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sum of the peaks (K x m), and its slopes: by each run's parameters, and by times, log width and flanks."""
    (count, scans), size = profiles.times.shape, len(blend.times)
    terms = np.column_stack([np.ones(count), np.sqrt(count) * profiles.load_terms])[:, : len(blend.flanks)]
    flanks, times = (np.repeat(one, size, 0) for one in (np.clip(terms @ blend.flanks, *FLANK_RANGE), profiles.times))
    apexes = (blend.times + blend.parameters[:, :, SHIFT]).reshape(1, -1)
    parameters = blend.parameters.reshape(1, -1, 4)
    widths = np.full(len(times), blend.width)
    curves = shapes_at(apexes, widths, flanks, parameters, apart(times), times.ravel(), Detail.FLANKS)
    own = curves.slopes.reshape(count, size, scans, 4).transpose(0, 2, 1, 3)
    by_flanks, is_tail = curves.flank_slopes.reshape(count, size, scans, SIDE), curves.sides.reshape(count, size, scans)
    sides = [np.einsum("kjmf,kjm->kmf", by_flanks, is_side.astype(float)) for is_side in (1 - is_tail, is_tail)]
    shared = np.concatenate(
        [
            own[..., SHIFT],
            own[..., STRETCH].sum(2, keepdims=True),
            *(side * term[:, None, None] for term in terms.T for side in sides),
        ],
        axis=2,
    )
    return curves.values.reshape(count, size, scans).sum(1), own.reshape(count, scans, -1), shared


def _step(profiles: Profiles, blend: Blend, prior: _Prior, least_error: float) -> tuple[Blend, Blend]:
    """The blend with its cost, and the next one."""
    count, size = blend.parameters.shape[:2]
    fitted, own, shared = _evaluate(profiles, blend)
    level, scans = np.maximum(profiles.values, 0), max(profiles.scans_per_width / _SCANS_PER_WIDTH, 1)
    misshapen = scans * blend.shape_error**2 * level * (level + _FOOT)
    weights, residuals = 1 / (profiles.errors**2 + misshapen), profiles.values - fitted
    precisions, moves = prior.precisions, np.zeros(blend.parameters.shape)
    moves[:, :, 1:] = blend.parameters[:, :, 1:] - prior.means
    deviations = moves.reshape(count, -1, 1)
    shape_precision, unusual = _shape_prior(profiles, blend)

    weighted = own.mT * weights[:, None]
    curvatures, links = weighted @ own + precisions, weighted @ shared
    pulls = weighted @ residuals[:, :, None] - precisions @ deviations
    occam = np.linalg.slogdet(curvatures)[1].sum() - prior.log_determinant
    is_held = (blend.parameters[:, :, HEIGHT] <= 0) & (pulls[:, HEIGHT::4, 0] < 0)
    np.einsum("kpp->kp", curvatures)[:, HEIGHT::4] *= 1 + 1e6 * is_held
    covariances = np.linalg.inv(curvatures)
    flat, taken = (shared * np.sqrt(weights)[:, :, None]).reshape(-1, shared.shape[2]), covariances @ links
    schur = flat.T @ flat + shape_precision - (links.mT @ taken).sum(0)
    right = (
        flat.T @ (residuals * np.sqrt(weights)).ravel() - shape_precision @ unusual - (taken.mT @ pulls).sum(0)[:, 0]
    )
    cost = (
        (weights * residuals**2).sum()
        + np.log1p(misshapen / profiles.errors**2).sum()
        + (deviations.mT @ precisions @ deviations).sum()
        + unusual @ shape_precision @ unusual
        + occam
        + np.linalg.slogdet(schur)[1]
        - np.linalg.slogdet(shape_precision)[1]
    )

    linear = _LINEAR * (blend.width, 1, 1)
    change = np.linalg.solve(schur, right)
    change /= max(
        1, *np.abs(change[:size]) / linear[0], abs(change[size]) / linear[1], *np.abs(change[size + 1 :]) / 0.7
    )
    steps = ((covariances @ pulls)[:, :, 0] - taken @ change).reshape(blend.parameters.shape)
    steps /= np.maximum((np.abs(steps[:, :, 1:]) / linear).max((1, 2), keepdims=True), 1)
    parameters = np.clip(blend.parameters + steps, [0, *-_LIMITS], [np.inf, *_LIMITS])
    left = residuals - (own @ steps.reshape(count, -1, 1))[:, :, 0] - shared @ change
    freedom = (misshapen * weights * (1 - weights * ((own @ covariances) * own).sum(2))).sum()
    shape_error = blend.shape_error * np.sqrt((misshapen * (weights * left) ** 2).sum() / (freedom + 1e-30))
    return blend._replace(cost=float(cost), covariances=covariances), Blend(
        blend.times + change[:size],
        float(blend.width * np.exp(change[size])),
        _bounded(blend.flanks + change[size + 1 :].reshape(-1, 2 * SIDE)),
        parameters,
        float(np.clip(shape_error, least_error, 0.3)),
        covariances=covariances,
        given=blend.given,
    )


def _shape_prior(profiles: Profiles, blend: Blend) -> tuple[np.ndarray, np.ndarray]:
    """The precision of the times, log width and flanks, and how far they are from what is usual."""
    size = len(blend.times)
    precision = np.diag([*[(2 * blend.width) ** -2] * size, WIDTH_SPREAD**-2, *np.zeros(blend.flanks.size)])
    precision[size + 1 :, size + 1 :] = _flank_precision(len(blend.flanks))
    unusual = np.append(blend.flanks[0] - USUAL_FLANKS, blend.flanks[1:])
    off = np.zeros(size)
    if blend.given is not None:
        precision[:size, :size] += (np.eye(size) - 1 / size) / (_GIVEN_DISTANCE * blend.width) ** 2
        off = blend.times - blend.given - np.mean(blend.times - blend.given)
    return precision, np.r_[off, np.log(blend.width / profiles.usual_width), unusual]


@cache
def _flank_precision(terms: int) -> np.ndarray:
    return np.kron(np.eye(terms), FLANK_PRECISION)


def _bounded(flanks: np.ndarray) -> np.ndarray:
    return np.vstack([np.clip(flanks[0], *FLANK_RANGE), flanks[1:]])
