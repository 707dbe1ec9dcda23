"""Eliminating each sample's own parameters from the equations, which leaves those that all samples share."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.shape_system import System

_ROUNDING = 1e-6  # of a diagonal entry: more than single precision can take from it


class Elimination(NamedTuple):
    covariances: np.ndarray  # K x 4R x 4R, of a sample's parameters when all that is shared is known
    own: np.ndarray  # K x 4R, their step if nothing shared moves
    matrix: np.ndarray  # shared x shared, the Schur complement
    right: np.ndarray  # shared


def eliminate(system: System) -> Elimination:
    roots = np.zeros(system.own.shape)
    if not _inverse_roots(np.ascontiguousarray(system.own), roots):
        raise np.linalg.LinAlgError("A sample's equations are not positive definite.")
    covariances = roots.mT @ roots
    own = (covariances @ system.own_right[:, :, None])[:, :, 0]
    right = system.shared_right - (own[:, None] @ system.links).sum((0, 1))
    # Single precision in the matrix alters the step a little, but not the point that the steps lead to.
    whitened = (roots @ system.links).astype(np.float32).reshape(own.size, -1)  # (K 4R) x shared
    matrix = system.shared - whitened.T @ whitened
    matrix[np.diag_indices_from(matrix)] += _ROUNDING * np.diag(system.shared)
    return Elimination(covariances, own, matrix, right)


@kernel
def _inverse_roots(uppers: np.ndarray, roots: np.ndarray) -> bool:
    """Lower triangles L with L' L = the inverse of each matrix, if all have one. `uppers` is used up."""
    size = np.uint64(uppers.shape[1])  # unsigned indices spare a test for wrapping, so that the loops vectorise
    for k in range(len(uppers)):
        upper, root = uppers[k], roots[k]
        for i in range(size):
            root[i, i] = 1.0
            for p in range(i):
                factor = upper[p, i]
                for j in range(i, size):
                    upper[i, j] -= factor * upper[p, j]
                for j in range(i):
                    root[i, j] -= factor * root[p, j]
            if not upper[i, i] > 0:
                return False
            scale = 1 / np.sqrt(upper[i, i])
            for j in range(size):
                upper[i, j] *= scale
                root[i, j] *= scale
    return True
