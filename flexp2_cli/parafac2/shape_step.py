"""One Gauss-Newton step on the shapes, the samples' parameters and the mixing of the spectra."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.curves import HEIGHT, KNOTS, LEAN, SHIFT, STRETCH, Curves, evaluate, knot_positions
from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.parafac2.departures import Evidence
from flexp2_cli.parafac2.readings import Readings
from flexp2_cli.parafac2.tune import T
from flexp2_cli.parafac2.shape_priors import precision
from flexp2_cli.parafac2.shape_system import System, build_system
from flexp2_cli.records.shapes import Shapes

_DAMPING = T("DAMP",1e-6)
_STEP_SIZES = (1.0, 0.4, 0.1)


@dataclass(frozen=True)
class Step:
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4
    curves: Curves
    mixing: np.ndarray  # R x R, I + E
    covariances: np.ndarray  # K x 4R x 4R, of a sample's parameters when all that is shared is known
    mixing_errors: np.ndarray  # R x R, standard errors of E


@dataclass(frozen=True)
class SpectraBounds:
    spectra: np.ndarray  # n x R
    stiffness: np.ndarray  # n x R, the cost of holding an entry away from its best value


def take_step(
    readings: Readings,
    shapes: Shapes,
    parameters: np.ndarray,
    curves: Curves,
    evidence: Evidence,
    bounds: SpectraBounds | None,
) -> Step:
    """Without `bounds`, the spectra and curves are known, and only the samples' parameters move."""
    count, rank, _ = parameters.shape
    system = build_system(curves, evidence, shapes.is_peak, readings.offsets, bounds is not None)
    prior = precision(shapes, parameters)
    covariances = _invert_own(system, prior, shapes, parameters)
    solved = covariances @ system.own[:, :, 4 * rank :]
    shared, errors = np.zeros(rank * (KNOTS + rank)), np.zeros((rank, rank))
    own = solved[:, :, -1]
    if bounds:
        links = system.own[:, :, 4 * rank : -1].reshape(count * 4 * rank, -1)
        shared, errors = _solve_shared(system.shared - links.T @ solved.reshape(len(links), -1), shapes, bounds)
        own = own - solved[:, :, :-1] @ shared

    def cost(trial: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Per sample, up to a constant."""
        change, flat = values - curves.values, trial.reshape(count, -1)
        pushed = np.einsum("tij,tj->ti", evidence.stiffness, change) - 2 * evidence.pulls
        data = per_slice(np.einsum("ti,ti->t", pushed, change), readings.offsets)
        return data + np.einsum("ki,kij,kj->k", flat, prior, flat)

    def attempt(size: float, sizes: np.ndarray) -> tuple[Step, np.ndarray]:
        splines = np.maximum(shapes.curves + size * shared[: rank * KNOTS].reshape(rank, KNOTS), 0)
        trial_shapes = replace(shapes, curves=splines)
        mixing = np.eye(rank) + size * shared[rank * KNOTS :].reshape(rank, rank)
        trial = _move(shapes, parameters, own.reshape(parameters.shape) * sizes[:, None, None])
        moved = evaluate(trial_shapes, trial, readings.times, readings.offsets)
        return Step(trial_shapes, trial, moved, mixing, covariances, errors), cost(trial, moved.values @ mixing.T)

    before = cost(parameters, curves.values)
    for size in _STEP_SIZES:
        step, after = attempt(size, np.full(count, size))
        astray = after > before + (0.5 * np.abs(before - after).mean() + 1 if bounds else 0)
        if astray.any():
            step, after = attempt(size, np.where(astray, 0.25 * size, size))
        if not bounds or after.sum() <= before.sum():
            break
    return step


def _invert_own(system: System, prior: np.ndarray, shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    """Add the priors to each sample's equations, and invert them."""
    count, size, _ = prior.shape
    system.own[:, :, -1] -= (prior @ parameters.reshape(count, size, 1))[:, :, 0]
    matrices = system.own[:, :, :size] + prior
    diagonal = np.einsum("kii->ki", matrices)
    diagonal *= 1 + _DAMPING
    heights = diagonal[:, HEIGHT::4]
    heights += 1e-4 / shapes.typical_heights**2
    heights[(parameters[:, :, HEIGHT] <= 0) & (system.own[:, HEIGHT:size:4, -1] < 0)] *= 1e6  # stays absent
    return np.linalg.inv(matrices)


def _move(shapes: Shapes, parameters: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Add a change, cut down to the range in which a peak's linearisation holds."""
    reach = np.maximum(np.abs(change[:, :, SHIFT]) / shapes.widths, np.abs(change[:, :, STRETCH:]).max(2) / 0.3)
    moved = parameters + change / np.where(shapes.is_peak, np.maximum(reach, 1), 1)[:, :, None]
    moved[:, :, HEIGHT] = np.maximum(moved[:, :, HEIGHT], 0)
    moved[:, shapes.is_peak, STRETCH] = np.clip(moved[:, shapes.is_peak, STRETCH], -1.2, 1.2)
    moved[:, shapes.is_peak, LEAN] = np.clip(moved[:, shapes.is_peak, LEAN], -0.7, 0.7)
    return moved


def _solve_shared(equations: np.ndarray, shapes: Shapes, bounds: SpectraBounds) -> tuple[np.ndarray, np.ndarray]:
    """Solve with one-sided penalties that keep the spectra nonnegative, and each curve a nonnegative hill."""
    rank = len(shapes.is_peak)
    matrix, right = equations[:, :-1], equations[:, -1].copy()
    diagonal = np.einsum("ii->i", matrix)
    np.maximum(diagonal, 0, out=diagonal)
    firmness = diagonal[: rank * KNOTS].reshape(rank, KNOTS).max(1) + 1
    diagonal *= 1 + _DAMPING
    diagonal[: rank * KNOTS] += np.repeat(T("RIDGE",1e-4) * firmness + 10, KNOTS)
    diagonal[rank * KNOTS :] += (T("ME",10) * np.minimum(shapes.typical_heights / shapes.typical_heights[:, None], 1e3) .clip(1, None) ** 2).ravel()

    # Each block of unknowns has rows of the form: slack + row @ change >= 0.
    blocks = [
        (slice(r * KNOTS, (r + 1) * KNOTS), *_hill(shapes.curves[r], firmness[r]))
        for r in np.flatnonzero(shapes.is_peak)
    ]
    for r in range(rank):
        rows = bounds.spectra * (np.arange(rank) != r)
        blocks.append((slice(rank * KNOTS + r, None, rank), rows, bounds.spectra[:, r], bounds.stiffness[:, r]))
    active = [slack < 0 for _, _, slack, _ in blocks]
    for _ in range(int(T('AS',4))):
        bound_matrix, bound_right = matrix.copy(), right.copy()
        for (place, rows, slack, weights), binding in zip(blocks, active, strict=True):
            weighted = rows.T * (weights * binding)
            bound_matrix[place, place] += weighted @ rows
            bound_right[place] -= weighted @ slack
        change = np.linalg.solve(bound_matrix, bound_right)
        violated = [slack + rows @ change[place] < 0 for place, rows, slack, _ in blocks]
        if all(np.array_equal(now, earlier) for now, earlier in zip(violated, active, strict=True)):
            break
        active = violated
    # The bounds hold one way only, so they do not count towards certainty.
    variances = np.einsum("ii->i", np.linalg.solve(bound_matrix if T("BE",0) else matrix, np.eye(len(matrix))[:, rank * KNOTS :])[rank * KNOTS :])
    return change, np.sqrt(np.abs(variances)).reshape(rank, rank) * (1 - np.eye(rank))


def _hill(curve: np.ndarray, firmness: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows that are nonnegative while the coefficients rise from zero to one top, and fall back."""
    top = int(np.argmax(curve * (np.abs(knot_positions()) < 2.5)))
    rows = np.eye(KNOTS + 1, KNOTS) - np.eye(KNOTS + 1, KNOTS, -1)
    rows[top + 1 :] *= -1
    rows[top : top + 2] = 0  # the top may move
    return rows, rows @ curve, np.full(len(rows), T("HILL",100) * firmness)
