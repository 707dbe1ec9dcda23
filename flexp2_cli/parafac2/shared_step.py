"""The part of a Gauss-Newton step that all samples share: the mixing of the spectra, and the peaks' curves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from flexp2_cli.parafac2.curves import KNOTS, knot_positions
from flexp2_cli.records.shapes import Shapes

DAMPING = 1e-6
_LARGE_MIXING = 0.3  # the size of step that costs as much as one standard deviation of noise
_ROUNDS = 2

Rows = tuple[slice, np.ndarray, np.ndarray, np.ndarray]  # unknowns, rows, slack, weights: slack + rows @ change >= 0


@dataclass(frozen=True)
class SpectraBounds:
    spectra: np.ndarray  # n x R
    stiffness: np.ndarray  # n x R, the cost of holding an entry away from its best value


@dataclass(frozen=True)
class SharedStep:
    change: np.ndarray
    matrix: np.ndarray  # of the equations that gave it, without the bounds

    def mixing_errors(self, rank: int) -> np.ndarray:
        """Standard errors of E. The bounds hold one way only, so they do not count towards certainty."""
        variances = np.diag(_solve(self.matrix, np.eye(len(self.matrix), rank * rank)))
        return np.sqrt(np.abs(variances)).reshape(rank, rank) * (1 - np.eye(rank))


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    _, solution, failed = dposv(matrix, right)
    return np.linalg.solve(matrix, right) if failed else solution


def solve_shared(matrix: np.ndarray, right: np.ndarray, shapes: Shapes, bounds: SpectraBounds) -> SharedStep:
    """Solve with one-sided penalties that keep the spectra nonnegative, and each curve a nonnegative hill."""
    rank = len(shapes.is_peak)
    diagonal = np.einsum("ii->i", matrix)
    diagonal[:] = np.maximum(diagonal, 0) * (1 + DAMPING)
    firmness = diagonal[rank * rank :].reshape(-1, KNOTS).max(1) + 1
    diagonal[rank * rank :] += np.repeat(1e-4 * firmness + 10, KNOTS)
    ratios = np.clip(shapes.typical_heights / shapes.typical_heights[:, None], 1, 1e3)
    diagonal[: rank * rank] += ((ratios / _LARGE_MIXING) ** 2).ravel()
    # A component's own scale is already in its heights.
    own_scales = np.arange(rank) * (rank + 1)
    matrix[own_scales], matrix[:, own_scales], right[own_scales] = 0, 0, 0
    diagonal[own_scales] = 1

    blocks = [_nonnegative(bounds, r) for r in range(rank)]
    blocks += [
        _hill(curve, rank * rank + p * KNOTS, firmness[p]) for p, curve in enumerate(shapes.curves[shapes.is_peak])
    ]
    active = [slack <= 0 for _, _, slack, _ in blocks]
    for _ in range(_ROUNDS):
        bound_matrix, bound_right = matrix.copy(), right.copy()
        for (unknowns, rows, slack, weights), binding in zip(blocks, active, strict=True):
            weighted = rows.T * (weights * binding)
            bound_matrix[unknowns, unknowns] += weighted @ rows
            bound_right[unknowns] -= weighted @ slack
        change = _solve(bound_matrix.T, bound_right)
        violated = [slack + rows @ change[unknowns] < 0 for unknowns, rows, slack, _ in blocks]
        if np.array_equal(np.concatenate(violated), np.concatenate(active)):
            break
        active = violated
    return SharedStep(change, matrix)


def _nonnegative(bounds: SpectraBounds, r: int) -> Rows:
    rank = bounds.spectra.shape[1]
    others = bounds.spectra * (np.arange(rank) != r)
    return slice(r, rank * rank, rank), others, bounds.spectra[:, r], bounds.stiffness[:, r]


def _hill(curve: np.ndarray, first: int, firmness: float) -> Rows:
    """The coefficients rise from zero to one top near the centre, and fall back."""
    top = int(np.argmax(curve * (np.abs(knot_positions()) < 2.5)))
    rows = np.eye(KNOTS + 1, KNOTS) - np.eye(KNOTS + 1, KNOTS, -1)
    rows[top + 1 :] *= -1
    rows[top : top + 2] = 0  # the top may move
    return slice(first, first + KNOTS), rows, rows @ curve, np.full(len(rows), 100 * firmness)
