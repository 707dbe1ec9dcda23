"""One Gauss-Newton step on each run's parameters, and on the shapes and the mixing of the compounds that are free."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.curves import evaluate
from flexp2_cli.refine.departures import ScanEquations, follow
from flexp2_cli.refine.families import followed_trends, loosen_joint_moves
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.mixing import Mixing
from flexp2_cli.refine.priors import precisions, prior_costs
from flexp2_cli.refine.shape import (
    FLANK_PRECISION,
    FLANK_RANGE,
    HEIGHT,
    KNOTS,
    LEAN,
    SHIFT,
    STRETCH,
    USUAL_FLANKS,
)
from flexp2_cli.refine.system import (
    Shared,
    System,
    build_system,
    factorise,
    substitute_backwards,
    substitute_forwards,
)
from flexp2_cli.tuning import WIDTH_SPREAD

_SHORTER, _ATTEMPTS = 0.3, 2  # a step that raises the cost at a compound is shortened there
_DAMPING = 1e-5  # of a diagonal, against rounding
_FLANK_DAMPING = 3.0  # chi-square of a step by 1
_HELD = 1e6  # times the curvature, for an unknown that is at its bound
_LINEAR = np.array([1.0, 0.3, 0.3])  # shift in widths, log stretch and lean, up to which the linearisation holds
_LONGEST_FLANK_STEP, _LARGEST_SHARE = 0.7, 0.5  # likewise: of a log steepness, and of a spectrum that is mixed in
_FARTHEST_SHIFT = 6.0  # spreads, but at least one width
_MOST_STRETCH, _MOST_LEAN = 1.2, 0.7  # a factor of 3.3 in width; at a lean of 1, one flank would never end
_NARROWEST = 0.45  # scans, as a standard deviation
_FAINT = 300.0  # chi-square; a fainter compound cannot tell its flanks from the usual ones


class Step(NamedTuple):
    fit: Fit  # with the departures as they were
    values: np.ndarray  # M, of the new shapes in the old band
    pulls: np.ndarray  # M, at the end of the step
    precision: np.ndarray  # K x R x 3, of the priors
    known: np.ndarray  # K x R x 3: how far the data, and not the prior, decide a parameter
    height_errors: np.ndarray  # K x R, if all else were known


class _Direction(NamedTuple):
    own: np.ndarray  # K x R x 4
    means: np.ndarray  # R x 4: the part of that which goes into the compound's time and width
    flanks: np.ndarray  # R x 16
    shares: np.ndarray  # R x 4


def take_step(fit: Fit, equations: ScanEquations, mixing: Mixing | None) -> Step:
    """Without `mixing`, no compound is free, and each run moves on its own."""
    unknowns = _shared_unknowns(fit, equations, mixing) if mixing else Shared.none(fit.rank)
    system, precision = build_system(fit, equations, unknowns), precisions(fit)
    information = system.diagonal.copy()
    add_priors(system, fit, precision)
    direction = _solve(system, fit, unknowns, precision, mixing)
    sizes = np.ones((1 if mixing else fit.readings.runs, fit.rank))
    for _ in range(_ATTEMPTS):
        moved, values, pulls, costs = _attempt(fit, equations, direction, sizes, precision, mixing)
        is_worse = (costs.sum(0, keepdims=True) if mixing else costs) > 1
        if not is_worse.any():
            break
        sizes = np.where(is_worse, _SHORTER * sizes, sizes)
    known = information[:, :, 1:] / (information[:, :, 1:] + precision)
    return Step(moved, values, pulls, precision, known, 1 / np.sqrt(information[:, :, HEIGHT] + 1e-30))


def add_priors(system: System, fit: Fit, precision: np.ndarray) -> None:
    diagonal, right = system.diagonal, system.right
    diagonal *= 1 + _DAMPING
    diagonal[:, :, 1:] += precision
    right[:, :, 1:] -= precision * (fit.parameters - fit.trends)[:, :, 1:]
    loosen_joint_moves(system, fit, precision)
    diagonal[:, :, HEIGHT] += 1e-3 / (fit.heights + 1e4) ** 2  # keeps a peak solvable of which no scan shows anything


def _shared_unknowns(fit: Fit, equations: ScanEquations, mixing: Mixing) -> Shared:
    """Compound by compound, which keeps the columns of a scan rising. Times and widths come last."""
    strengths = fit.band.sums(equations.diagonal * fit.curves.values**2).sum(0)
    reaches_far = fit.compounds.ends > KNOTS[4]
    is_used = np.ones((fit.rank, 5), bool)
    is_used[:, 0], is_used[:, 2::2] = mixing.partners[:, 0] >= 0, reaches_far
    is_used[:, 1:] &= (fit.is_free & (strengths > _FAINT))[:, None]
    columns = np.where(is_used, 4 * (np.cumsum(is_used).reshape(-1, 5) - 1), -1)
    size = 4 * int(is_used.sum()) + 2 * int(fit.is_free.sum())
    return Shared(mixing.partners, columns[:, 0].copy(), columns[:, 1:].copy(), size)


def _solve(system: System, fit: Fit, unknowns: Shared, precision: np.ndarray, mixing: Mixing | None) -> _Direction:
    system.diagonal[:, :, HEIGHT][(fit.heights <= 0) & (system.right[:, :, HEIGHT] < 0)] *= _HELD
    means, flanks, shares = np.zeros((fit.rank, 4)), np.zeros(fit.compounds.flanks.shape), np.zeros((fit.rank, 4))
    if mixing:
        _tie_to_means(system, fit, precision)
    factorise(system.own, system.reach)
    substitute_forwards(system.own, system.reach, system.links)
    own = system.links[:, :, -1].copy()
    if mixing:
        change = _solve_shared(system, fit, unknowns, mixing)
        own -= system.links[:, :, :-1] @ change
        padded = np.append(change, np.zeros(4))
        shares = padded[_columns(unknowns.mixing[:, None])]
        flanks = padded[_columns(unknowns.flanks)]
        means[fit.is_free, SHIFT : STRETCH + 1] = change[len(change) - 2 * fit.is_free.sum() :].reshape(-1, 2)
    substitute_backwards(system.own, system.reach, own)
    return _Direction(own.reshape(fit.parameters.shape), means, flanks, shares)


def _columns(firsts: np.ndarray) -> np.ndarray:
    """Of the unknowns in some groups (R x G); -1 where there are none."""
    return np.where(firsts[:, :, None] >= 0, firsts[:, :, None] + np.arange(4), -1).reshape(len(firsts), -1)


def _tie_to_means(system: System, fit: Fit, precision: np.ndarray) -> None:
    """A compound's time and width are the means of the priors on its shift and stretch."""
    free, size = np.flatnonzero(fit.is_free), len(system.shared)
    rows, columns = (4 * free[:, None] + (SHIFT, STRETCH)).ravel(), np.arange(size - 2 * len(free), size)
    ties, widths = precision[:, free, :2].reshape(len(precision), -1), fit.compounds.widths[free]
    deviations = (fit.parameters - fit.trends).reshape(len(ties), -1)[:, rows]
    own = np.column_stack([widths**-2, np.full(len(free), WIDTH_SPREAD**-2)])
    pulls = own * np.column_stack([np.zeros(len(free)), np.log(fit.instrument.width / widths)])
    system.links[:, rows, columns] = -ties
    system.shared[columns, columns] = ties.sum(0) + own.ravel()
    system.shared[columns, -1] = (ties * deviations).sum(0) + pulls.ravel()


def _solve_shared(system: System, fit: Fit, unknowns: Shared, mixing: Mixing) -> np.ndarray:
    """With the runs' own unknowns eliminated. Only the upper triangle counts."""
    size, whitened = len(system.shared), system.links.reshape(-1, system.links.shape[2])
    both = np.zeros((size + 1, size + 1))  # the spare row and column take what belongs to no unknown
    # Single precision in the matrix alters the step a little, but not the point that the steps lead to.
    single = whitened.astype(np.float32)
    both[:size] = system.shared - (single.T @ single)[:size]
    right, diagonal = np.append(system.shared[:, -1], 0) - whitened[:, -1] @ whitened, np.einsum("ii->i", both)
    diagonal[:size] += _DAMPING * np.diag(system.shared)
    flanks, shares = _columns(unknowns.flanks), _columns(unknowns.mixing[:, None])
    both[flanks[:, :, None], flanks[:, None]] += FLANK_PRECISION + _FLANK_DAMPING * np.eye(len(FLANK_PRECISION))
    right[flanks] -= (fit.compounds.flanks - USUAL_FLANKS) @ FLANK_PRECISION
    diagonal[shares] += mixing.curvatures
    right[shares] += mixing.pulls
    change = _solved(both[:size, :size], right[:size])
    found = np.append(change, 0)[shares]
    wanted = np.clip(found, np.maximum(mixing.lowest, -_LARGEST_SHARE), _LARGEST_SHARE)
    if (is_bound := wanted != found).any():
        firmness = 100 * diagonal[shares[is_bound]]
        diagonal[shares[is_bound]] += firmness
        right[shares[is_bound]] += firmness * wanted[is_bound]
        change = _solved(both[:size, :size], right[:size])
    return change


def _solved(upper: np.ndarray, right: np.ndarray) -> np.ndarray:
    """No step, where rounding leaves the matrix indefinite."""
    _, solution, failed = dposv(upper, right)
    return np.zeros(len(right)) if failed else solution


def _attempt(
    fit: Fit, equations: ScanEquations, way: _Direction, sizes: np.ndarray, precision: np.ndarray, mixing: Mixing | None
) -> tuple[Fit, np.ndarray, np.ndarray, np.ndarray]:
    """The fit after a step of `sizes`, its shapes and pulls, and the change of cost at each compound (K x R)."""
    compounds, band, shares, costs = fit.compounds, fit.band, np.zeros((0, 0)), np.zeros(fit.heights.shape)
    linear = _LINEAR * np.column_stack([compounds.widths, np.ones((fit.rank, 2))])
    if mixing:
        excess = np.maximum(np.abs(way.flanks).max(1) / _LONGEST_FLANK_STEP, (np.abs(way.means[:, 1:]) / linear).max(1))
        sizes = sizes / np.maximum(excess, 1)
    parameters = (
        fit.parameters
        + way.own * (sizes / np.maximum((np.abs(way.own[:, :, 1:]) * sizes[..., None] / linear).max(2), 1))[:, :, None]
    )
    if mixing:
        size, typical = sizes[0, :, None], fit.instrument.width
        means, flanks = way.means * size, np.clip(compounds.flanks + way.flanks * size, *FLANK_RANGE)
        widths = np.maximum(compounds.widths * np.exp(means[:, STRETCH]), _NARROWEST * fit.readings.scan_times.min())
        means[:, STRETCH] = np.log(widths / compounds.widths)
        parameters -= means
        mixed = np.maximum(way.shares * size, mixing.lowest)
        shares, before = mixing.matrix(mixed), _shape_costs(compounds.flanks, compounds.widths, typical)
        compounds = replace(compounds, times=compounds.times + means[:, SHIFT], widths=widths, flanks=flanks)
        costs[0] = _shape_costs(flanks, widths, typical) - before + mixing.costs(mixed)
    parameters = _within_bounds(parameters, fit, compounds.widths)
    values = evaluate(compounds, parameters, band, fit.readings).values
    changes = values - fit.curves.values
    pulls, scan_costs = follow(equations, changes, shares, fit.elution + changes, band)
    costs += band.sums(scan_costs[band.scans] * (fit.curves.slopes[:, HEIGHT] > 0.02))
    trends = followed_trends(fit, parameters, precision)
    costs += prior_costs(parameters, trends, precision) - prior_costs(fit.parameters, fit.trends, precision)
    if mixing:
        spectra = np.maximum(compounds.spectra + shares.T @ compounds.spectra, 0).astype(np.float32)
        compounds = replace(compounds, spectra=spectra)
    return replace(fit, compounds=compounds, parameters=parameters), values, pulls, costs


def _shape_costs(flanks: np.ndarray, widths: np.ndarray, typical: float) -> np.ndarray:
    unusual = flanks - USUAL_FLANKS
    return ((unusual @ FLANK_PRECISION) * unusual).sum(1) + (np.log(widths / typical) / WIDTH_SPREAD) ** 2


def farthest_shifts(compounds: CompoundList) -> np.ndarray:
    """R: from where the run's other compounds point."""
    return np.maximum(_FARTHEST_SHIFT * compounds.spreads[:, 0], compounds.widths)


def _within_bounds(parameters: np.ndarray, fit: Fit, widths: np.ndarray) -> np.ndarray:
    farthest, drift = farthest_shifts(fit.compounds), fit.trends[:, :, SHIFT]
    narrowest = np.log(_NARROWEST * fit.readings.scan_times[:, None] / widths).clip(-_MOST_STRETCH, _MOST_STRETCH)
    parameters[:, :, HEIGHT] = np.maximum(parameters[:, :, HEIGHT], 0)
    parameters[:, :, SHIFT] = np.minimum(np.maximum(parameters[:, :, SHIFT], drift - farthest), drift + farthest)
    parameters[:, :, STRETCH] = np.minimum(np.maximum(parameters[:, :, STRETCH], narrowest), _MOST_STRETCH)
    parameters[:, :, LEAN] = np.minimum(np.maximum(parameters[:, :, LEAN], -_MOST_LEAN), _MOST_LEAN)
    return parameters
