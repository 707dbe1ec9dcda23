"""The slices as the solver sees them: stacked, scaled to norm 1, and possibly compressed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Data(NamedTuple):
    """N scans in all. Slice k is about `(basis.T @ scores[:, offsets[k]:offsets[k + 1]]).T`."""

    scores: np.ndarray  # p x N
    basis: np.ndarray  # p x n, orthonormal rows
    offsets: np.ndarray  # K + 1
    energies: np.ndarray  # K, each slice's squared norm before compression


def stack(slices: Sequence[np.ndarray]) -> tuple[Data, float]:
    """Stack slices of scans x channels. Also returns the norm that they were divided by."""
    offsets = np.cumsum([0, *(len(one) for one in slices)], dtype=np.int64)
    scores = np.ascontiguousarray(np.concatenate(slices).T, dtype=np.float64)
    norm = float(np.linalg.norm(scores)) or 1.0
    scores /= norm
    energies = per_slice(np.einsum("ct,ct->t", scores, scores), offsets)
    return Data(scores, np.eye(len(scores)), offsets, energies), norm


def rotate_to_principal_axes(data: Data, keep: int) -> Data:
    """Keep the `keep` leading singular vectors, the strongest first."""
    axes = np.linalg.eigh(data.scores @ data.scores.T)[1][:, ::-1][:, :keep].T.copy()
    return data._replace(scores=axes @ data.scores, basis=axes @ data.basis)


def leading_axes(data: Data, keep: int) -> Data:
    return data._replace(scores=data.scores[:keep], basis=data.basis[:keep])


def per_slice(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Sum the first axis, N, within each slice."""
    return np.add.reduceat(values, offsets[:-1], axis=0)


def per_scan(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Repeat the first axis, K, for each scan of its slice."""
    return np.repeat(values, offsets[1:] - offsets[:-1], axis=0)


def _filled(offsets: np.ndarray) -> np.ndarray:
    lengths = offsets[1:] - offsets[:-1]
    return np.arange(lengths.max()) < lengths[:, None]


def pad(values: np.ndarray, offsets: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """N x ... becomes K x m x ..., with short slices filled up."""
    filled = _filled(offsets)
    padded = np.full(filled.shape + values.shape[1:], fill)
    padded[filled] = values
    return padded


def unpad(padded: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return padded[_filled(offsets)]


def lengths_or_one(values: np.ndarray, axis: int) -> np.ndarray:
    """Norms that are safe to divide by."""
    lengths = np.linalg.norm(values, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)
