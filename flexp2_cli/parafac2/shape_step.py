"""One Gauss-Newton step on the shapes, the samples' parameters and the mixing of the spectra."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.curves import HEIGHT, KNOTS, LEAN, SHIFT, STRETCH, Curves, evaluate
from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.parafac2.departures import Evidence
from flexp2_cli.parafac2.readings import Readings
from flexp2_cli.parafac2.shape_priors import precision
from flexp2_cli.parafac2.shape_system import System, build_system
from flexp2_cli.parafac2.shared_step import DAMPING, SharedStep, SpectraBounds, solve_shared
from flexp2_cli.records.shapes import Shapes

_STEP_SIZES = (1.0, 0.4, 0.1)


@dataclass(frozen=True)
class Step:
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4
    curves: Curves
    mixing: np.ndarray  # R x R, I + E
    covariances: np.ndarray  # K x 4R x 4R, of a sample's parameters when all that is shared is known
    shared: SharedStep | None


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
    _add_priors(system, prior, shapes, parameters)
    own, covariances, shared = _solve(system, shapes, bounds)

    def cost(trial: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Per sample, up to a constant."""
        change, flat = values - curves.values, trial.reshape(count, 1, -1)
        pushed = np.einsum("tij,tj->ti", evidence.stiffness, change) - 2 * evidence.pulls
        return per_slice(np.einsum("ti,ti->t", pushed, change), readings.offsets) + (flat @ prior @ flat.mT)[:, 0, 0]

    def attempt(size: float, sizes: np.ndarray) -> Step:
        splines, mixing = shapes.curves.copy(), np.eye(rank)
        if shared:
            mixing += size * shared.change[: rank * rank].reshape(rank, rank)
            splines[shapes.is_peak] += size * shared.change[rank * rank :].reshape(-1, KNOTS)
        moved = replace(shapes, curves=np.maximum(splines, 0))
        trial = _move(shapes, parameters, own.reshape(parameters.shape) * sizes[:, None, None])
        return Step(moved, trial, evaluate(moved, trial, readings.times, readings.offsets), mixing, covariances, shared)

    before = cost(parameters, curves.values)
    for size in _STEP_SIZES:
        step = attempt(size, np.full(count, size))
        after = cost(step.parameters, step.curves.values @ step.mixing.T)
        if not shared:
            return attempt(size, np.where(after > before, 0.25, size)) if (after > before).any() else step
        if after.sum() <= before.sum():
            break
    return step


def _add_priors(system: System, prior: np.ndarray, shapes: Shapes, parameters: np.ndarray) -> None:
    system.own_right[:] -= (prior @ parameters.reshape(len(prior), -1, 1))[:, :, 0]
    system.own[:] += prior
    diagonal = np.einsum("kii->ki", system.own)
    diagonal *= 1 + DAMPING
    heights = diagonal[:, HEIGHT::4]
    heights += 1e-4 / shapes.typical_heights**2
    heights[(parameters[:, :, HEIGHT] <= 0) & (system.own_right[:, HEIGHT::4] < 0)] *= 1e6  # stays absent


def _solve(
    system: System, shapes: Shapes, bounds: SpectraBounds | None
) -> tuple[np.ndarray, np.ndarray, SharedStep | None]:
    """Eliminate each sample's parameters, solve for what is shared, and substitute back."""
    covariances = np.linalg.inv(system.own)
    own = covariances @ system.own_right[:, :, None]
    if not bounds:
        return own, covariances, None
    solved, links = covariances @ system.links, system.links.reshape(own.size, -1)
    matrix = system.shared - links.T @ solved.reshape(links.shape)
    shared = solve_shared(matrix, system.shared_right - links.T @ own.ravel(), shapes, bounds)
    return own - solved @ shared.change[:, None], covariances, shared


def _move(shapes: Shapes, parameters: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Add a change, cut down to the range in which a peak's linearisation holds."""
    reach = np.maximum(np.abs(change[:, :, SHIFT]) / shapes.widths, np.abs(change[:, :, STRETCH:]).max(2) / 0.3)
    moved = parameters + change / np.where(shapes.is_peak, np.maximum(reach, 1), 1)[:, :, None]
    moved[:, :, HEIGHT] = np.maximum(moved[:, :, HEIGHT], 0)
    moved[:, shapes.is_peak, STRETCH] = np.clip(moved[:, shapes.is_peak, STRETCH], -1.2, 1.2)
    moved[:, shapes.is_peak, LEAN] = np.clip(moved[:, shapes.is_peak, LEAN], -0.7, 0.7)
    return moved
