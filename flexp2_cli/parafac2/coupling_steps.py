"""Steps 3 and 4 of Algorithm 1: P_k and B*."""

import numpy as np

from flexp2_cli.compiled import inlined, step
from flexp2_cli.parafac2.data import Data
from flexp2_cli.parafac2.linalg import diagonalise, multiply, orthonormalise
from flexp2_cli.parafac2.state import State

# Below this ratio of eigenvalues, dividing by their roots no longer gives orthogonal columns.
_WELL_CONDITIONED = 1e-8


@step
def _mix_rows(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out = weights @ rows"""
    for i in range(len(weights)):
        for t in range(out.shape[1]):
            out[i, t] = 0.0
        for j in range(len(rows)):
            weight = weights[i, j]
            for t in range(out.shape[1]):
                out[i, t] += weight * rows[j, t]


@inlined
def _rotate_singular(
    profiles: np.ndarray, axes: np.ndarray, values: np.ndarray, vectors: np.ndarray, length: int, out: np.ndarray
) -> None:
    """The polar factor where B_k B*' lacks full rank: its left singular vectors are completed to a basis."""
    rank = len(axes)
    ordered_axes, ordered_vectors = np.zeros((rank, rank)), np.zeros((rank, rank))
    for i in range(rank):
        place = 0
        for j in range(rank):
            place += values[j, j] > values[i, i] or (values[j, j] == values[i, i] and j < i)
        for j in range(rank):
            ordered_axes[place, j], ordered_vectors[j, place] = axes[i, j], vectors[i, j]
    left, padded = np.zeros((rank, length)), np.zeros((rank, out.shape[1]))
    _mix_rows(ordered_axes, profiles, left)
    orthonormalise(left)
    for i in range(rank):
        for t in range(length):
            padded[i, t] = left[i, t]
    _mix_rows(ordered_vectors, padded, out)


@inlined
def update_rotations(state: State, data: Data) -> None:
    """P_k = the polar factor of B_k B*', from the eigenvectors of its R x R cross-product."""
    rank = len(state.shared)
    axes, product, values = np.zeros((rank, rank)), np.zeros((rank, rank)), np.zeros((rank, rank))
    for k in range(len(state.mu)):
        vectors, gram = state.eigenvectors[k], state.profile_grams[k]
        profiles, rotations = state.profiles[k], state.rotations[k]
        multiply(vectors, state.shared, axes)
        multiply(axes, gram, product)
        multiply(product, axes, values)
        diagonalise(values, vectors)
        multiply(vectors, state.shared, axes)
        smallest, largest = np.inf, 0.0
        for i in range(rank):
            smallest, largest = min(smallest, values[i, i]), max(largest, values[i, i])
        if smallest > _WELL_CONDITIONED * largest:
            for i in range(rank):
                values[i, i] = 1 / np.sqrt(values[i, i])
            for i in range(rank):
                for j in range(rank):
                    total = 0.0
                    for q in range(rank):
                        total += vectors[q, i] * values[q, q] * axes[q, j]
                    product[i, j] = total
            _mix_rows(product, profiles, rotations)
            multiply(gram, product, state.aligned[k])
        else:
            _rotate_singular(profiles, axes, values, vectors, data.offsets[k + 1] - data.offsets[k], rotations)
            for i in range(rank):
                for j in range(rank):
                    total = 0.0
                    for t in range(profiles.shape[1]):
                        total += profiles[i, t] * rotations[j, t]
                    state.aligned[k, i, j] = total


@inlined
def update_shared_profiles(state: State) -> None:
    """B* = the weighted mean of P_k' B_k, with unit columns."""
    rank = len(state.shared)
    column = np.zeros(rank)
    for r in range(rank):
        squared = 0.0
        for j in range(rank):
            column[j] = 0.0
            for k in range(len(state.mu)):
                column[j] += state.mu[k] * state.aligned[k, r, j]
            squared += column[j] ** 2
        if squared > 0:
            for j in range(rank):
                state.shared[r, j] = column[j] / np.sqrt(squared)
