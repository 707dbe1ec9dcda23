"""The part of a Gauss-Newton step that all samples share: the mixing of the spectra, and the peaks' curves."""

import numpy as np
from scipy.linalg.lapack import dposv

from flexp2_cli.refine.curves import BELL, KNOT_POSITIONS, KNOTS
from flexp2_cli.refine.mixing import Mixing
from flexp2_cli.refine.shape_priors import CURVE_PRECISION

_DAMPING = 1e-4  # of a coefficient's own curvature
_FIRMNESS = 100  # the same, for a bound
_LARGEST_SHARE = 0.3  # of one spectrum that is mixed into another in one step
_ROUNDS = 2
_RIDGE = 1e-6  # of the diagonal, against rounding
_NEAR_CENTRE = 2.5  # widths, within which a curve has its top


def solve_shared(
    matrix: np.ndarray, right: np.ndarray, curves: np.ndarray, knot_columns: np.ndarray, mixing: Mixing
) -> tuple[np.ndarray, np.ndarray]:
    """Solve with one-sided penalties that keep the spectra nonnegative, and each curve a nonnegative hill.

    Also returns the matrix of the data alone, from which `share_errors` follow.
    """
    shares, is_unknown = slice(len(mixing.pulls)), knot_columns >= 0
    knots = knot_columns[is_unknown]
    diagonal = np.einsum("ii->i", matrix)
    diagonal[:] = np.maximum(diagonal, 0) * (1 + _RIDGE)
    precision = np.broadcast_to(CURVE_PRECISION, curves.shape)[is_unknown]
    diagonal[knots] = diagonal[knots] * (1 + _DAMPING) + precision
    right[knots] += precision * (BELL - curves)[is_unknown]
    diagonal[shares] += mixing.curvatures
    undamped = matrix.copy()
    matrix[shares, shares] += mixing.damping
    right[shares] += mixing.pulls

    higher, lower, slack = _hill(curves, knot_columns)
    firmness = _FIRMNESS * np.minimum(diagonal[higher], np.where(lower < 0, np.inf, diagonal[lower]))
    change, binding = np.zeros(len(right) + 1), slack <= 0  # the spare entry stands for zero
    for last in [False] * (_ROUNDS - 1) + [True]:
        bound_matrix, bound_right = np.zeros((len(change),) * 2), np.append(right, 0)
        bound_matrix[:-1, :-1] = matrix
        curvatures, pulls = mixing.bounds(change[shares])
        bound_matrix[shares, shares] += curvatures
        bound_right[shares] += pulls
        ends, weights = np.array([higher, lower])[:, binding], firmness[binding]
        np.add.at(bound_matrix, (ends[:, None], ends), np.array([[1, -1], [-1, 1]])[:, :, None] * weights)
        np.add.at(bound_right, ends, np.array([[-1], [1]]) * weights * slack[binding])
        change[:-1] = _solve(bound_matrix[:-1, :-1], bound_right[:-1])
        excess = np.abs(change[shares]) / _LARGEST_SHARE
        binding = slack + change[higher] - change[lower] <= 0
        if last:
            break
        if excess.max() > 1:
            # The curvature that is left to a share when all else follows it, times what it takes to hold it.
            left = 1 / np.diag(_solve(bound_matrix[:-1, :-1], np.eye(len(right), shares.stop)))
            diagonal[shares] += np.abs(left) * np.maximum(excess - 1, 0)
    return change[:-1] / max(excess.max() / 2, 1), undamped


def share_errors(matrix: np.ndarray, mixing: Mixing) -> np.ndarray:
    """R x R, the standard errors of E. The bounds hold one way only, so they do not count towards certainty."""
    variances = np.diag(_solve(matrix, np.eye(len(matrix), len(mixing.pulls))))
    return mixing.matrix(np.sqrt(np.abs(variances)))


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    _, solution, failed = dposv(matrix, right)
    return np.linalg.solve(matrix, right) if failed else solution


def _hill(curves: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of columns, of which the first must stay the higher, and by how much it is now. Column -1 is zero.

    The coefficients rise from zero to one top near the centre, and fall back.
    """
    tops = np.argmax(curves * (np.abs(KNOT_POSITIONS) < _NEAR_CENTRE), axis=1)[:, None]
    knots = np.arange(KNOTS)
    outwards = np.where(knots < tops, knots - 1, knots + 1) + 1
    lower = np.take_along_axis(np.pad(columns, ((0, 0), (1, 1)), constant_values=-1), outwards, 1)
    beyond = np.take_along_axis(np.pad(curves, ((0, 0), (1, 1))), outwards, 1) * (lower >= 0)
    held = (columns >= 0) & (knots != tops)  # the top may move
    return columns[held], lower[held], (curves - beyond)[held]
