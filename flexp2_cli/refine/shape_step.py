"""One Gauss-Newton step on the shapes, the samples' parameters and the mixing of the spectra."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import BELL, HEIGHT, LEAN, SHIFT, STRETCH, Band, Curves, evaluate
from flexp2_cli.refine.departures import Evidence
from flexp2_cli.refine.elimination import eliminate
from flexp2_cli.refine.mixing import Mixing
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape_priors import CURVE_PRECISION, peak_means, precision
from flexp2_cli.refine.shape_system import System, build_system, no_unknowns, shared_unknowns
from flexp2_cli.refine.shared_step import share_errors, solve_shared

_STEP_SIZES = (1.0, 0.4, 0.1, 0.0)
_DAMPING = 1e-6
_MEAN_DAMPING = 0.05  # a curve can stand in for its centre and width, so those take shorter steps
_NARROWEST = 0.5  # scans, as a standard deviation
_SHORT_STEP = 0.25  # for a sample on its own whose full step raised its cost
_HEIGHT_DAMPING = 1e-2  # chi-square of a step by the typical height; keeps a peak outside its slice solvable
_HELD = 1e6  # times the curvature, for a height that is at zero and would go below
_LINEAR = 0.3  # change of log stretch or lean, up to which the linearisation holds
_MOST_STRETCH, _MOST_LEAN = 1.2, 0.7  # a factor of 3.3 in width; at a lean of 1, one flank would never end
_FARTHEST_OUTSIDE = 2  # widths


@dataclass(frozen=True)
class Point:
    """Where a step starts."""

    readings: Readings
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4
    profiles: np.ndarray  # N x R, the values of the curves
    band: Band
    curves: Curves
    evidence: Evidence

    def strengths(self) -> np.ndarray:
        """R: the chi-square of each shape against none."""
        squares = np.einsum("taa->ta", self.evidence.stiffness) * self.curves.values**2
        return np.bincount(self.band.members.ravel(), squares.ravel(), len(self.shapes.is_peak))


@dataclass(frozen=True)
class Step:
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4
    values: np.ndarray  # N x B, the shapes' profiles
    mixing: np.ndarray  # R x R, E
    evidence: Evidence  # at the end of the step
    costs: np.ndarray  # K, against the start
    covariances: np.ndarray  # K x 4R x 4R, of a sample's parameters when all that is shared is known
    shared_matrix: np.ndarray
    plan: Mixing | None

    def mixing_errors(self) -> np.ndarray:
        """R x R: how much of spectrum i may be in spectrum j, as a standard error."""
        return share_errors(self.shared_matrix, self.plan) if self.plan else np.zeros(self.mixing.shape)

    def height_errors(self) -> np.ndarray:
        """K x R"""
        return np.sqrt(np.abs(np.einsum("kii->ki", self.covariances)[:, HEIGHT::4]))


def take_step(start: Point, mixing: Mixing | None, bends: np.ndarray) -> Step:
    """`bends` (R) says whose curves may change.

    Without `mixing`, the spectra and curves are known, and each sample moves on its own.
    """
    shapes, parameters, band, offsets = start.shapes, start.parameters, start.band, start.readings.offsets
    count, rank, _ = parameters.shape
    unknowns = shared_unknowns(mixing.partners, band, bends) if mixing else no_unknowns(rank)
    # The peaks' centres and widths are shared unknowns too: the means of the prior on shift and stretch.
    means = (4 * np.flatnonzero(shapes.is_peak & bool(mixing))[:, None] + (SHIFT, STRETCH)).ravel()
    system = build_system(start.curves, start.evidence, band, unknowns, start.profiles, offsets, spare=len(means))
    prior = precision(shapes, parameters)
    _add_priors(system, prior, shapes, parameters)
    _tie_to_means(system, prior, parameters, means)
    covariances, own, matrix, right = eliminate(system)
    if mixing:
        shared, matrix = solve_shared(matrix, right, shapes.curves, unknowns.knot_columns, mixing)
        own = own - (covariances @ (system.links @ shared[:, None]))[:, :, 0]

    def prior_costs(values: np.ndarray) -> np.ndarray:
        flat = (values - peak_means(shapes, values) if mixing else values).reshape(count, 1, -1)
        return (flat @ prior @ flat.mT)[:, 0, 0]

    def attempt(size: float, sizes: np.ndarray) -> Step:
        moved, shares, shared_cost = shapes, np.zeros((rank, rank)), 0.0
        if mixing:
            splines = np.maximum(shapes.curves + size * shared[unknowns.knot_columns], 0) * (unknowns.knot_columns >= 0)
            splines = np.where(bends[:, None], splines, shapes.curves)
            moved, shares = replace(shapes, curves=splines), mixing.matrix(size * shared[: 4 * rank])
            shared_cost = mixing.cost(size * shared[: 4 * rank]) + _curve_cost(moved) - _curve_cost(shapes)
        trial = _move(start, own.reshape(parameters.shape) * sizes[:, None, None])
        values = evaluate(moved, trial, band, start.readings.times, offsets).values
        pulls, costs = np.zeros(values.shape), prior_costs(trial) - prior_costs(parameters) + shared_cost / count
        _follow(pulls, costs, values - start.curves.values, shares, start.profiles, start.evidence, band, offsets)
        return Step(
            moved, trial, values, shares, start.evidence._replace(pulls=pulls), costs, covariances, matrix, mixing
        )

    for size in _STEP_SIZES:
        step = attempt(size, np.full(count, size))
        if not mixing:
            return attempt(size, np.where(step.costs > 0, _SHORT_STEP, size)) if (step.costs > 0).any() else step
        if step.costs.sum() <= 0:
            break
    return step


def _curve_cost(shapes: Shapes) -> float:
    return float((CURVE_PRECISION * (shapes.curves[shapes.is_peak] - BELL) ** 2).sum())


@kernel
def _follow(
    pulls: np.ndarray,
    costs: np.ndarray,
    changes: np.ndarray,
    shares: np.ndarray,
    profiles: np.ndarray,
    evidence: Evidence,
    band: Band,
    offsets: np.ndarray,
) -> None:
    """The pulls once the profiles have changed and the spectra are mixed, and what that adds to each sample's cost."""
    members, total = band.members, np.zeros(changes.shape[1])
    old_pulls, stiffness, _ = evidence
    for k in range(len(costs)):
        for t in range(offsets[k], offsets[k + 1]):
            size = band.sizes[t]
            for a in range(size):
                total[a] = changes[t, a]
                for b in range(size):
                    total[a] += shares[members[t, a], members[t, b]] * (profiles[t, members[t, b]] + changes[t, b])
            for a in range(size):
                pull = old_pulls[t, a]
                for b in range(size):
                    pull -= stiffness[t, a, b] * total[b]
                pulls[t, a] = pull
                costs[k] -= total[a] * (old_pulls[t, a] + pull)


def _add_priors(system: System, prior: np.ndarray, shapes: Shapes, parameters: np.ndarray) -> None:
    system.own_right[:] -= (prior @ parameters.reshape(len(prior), -1, 1))[:, :, 0]
    system.own[:] += prior
    diagonal = np.einsum("kii->ki", system.own)
    diagonal *= 1 + _DAMPING
    heights = diagonal[:, HEIGHT::4]
    heights += _HEIGHT_DAMPING / shapes.typical_heights**2
    heights[(parameters[:, :, HEIGHT] <= 0) & (system.own_right[:, HEIGHT::4] < 0)] *= _HELD


def _tie_to_means(system: System, prior: np.ndarray, parameters: np.ndarray, means: np.ndarray) -> None:
    """The last shared unknowns become the prior's means of the parameters at the places `means`."""
    last, ties = slice(len(system.shared) - len(means), None), prior[:, :, means]  # K x 4R x means
    system.links[:, :, last] = -ties
    system.shared[last, last] = ties[:, means].sum(0) * (1 + _MEAN_DAMPING)
    system.shared_right[last] = np.einsum("kp,kpm->m", parameters.reshape(len(ties), -1), ties)


def _move(start: Point, change: np.ndarray) -> np.ndarray:
    """Add a change, cut down to the range in which a peak's linearisation holds."""
    shapes, length = start.shapes, start.readings.times.max()
    reach = np.maximum(np.abs(change[:, :, SHIFT]) / shapes.widths, np.abs(change[:, :, STRETCH:]).max(2) / _LINEAR)
    moved = start.parameters + change / np.where(shapes.is_peak, np.maximum(reach, 1), 1)[:, :, None]
    moved[:, :, HEIGHT] = np.maximum(moved[:, :, HEIGHT], 0)
    peaks, centres, widths = shapes.is_peak, shapes.centres[shapes.is_peak], shapes.widths[shapes.is_peak]
    least, most = np.log(_NARROWEST * start.readings.scan_time / widths), np.log(length / widths)
    # Of a peak whose apex lies farther outside, the slice shows too little to say where.
    outside = _FARTHEST_OUTSIDE * widths
    moved[:, peaks, SHIFT] = np.clip(moved[:, peaks, SHIFT], -outside - centres, length + outside - centres)
    moved[:, peaks, STRETCH] = np.clip(
        moved[:, peaks, STRETCH], np.maximum(least, -_MOST_STRETCH), np.minimum(most, _MOST_STRETCH)
    )
    moved[:, peaks, LEAN] = np.clip(moved[:, peaks, LEAN], -_MOST_LEAN, _MOST_LEAN)
    return moved
