"""The arrays that one start works on. Components come first, so that loops run along scans or channels."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import Data
from flexp2_cli.parafac2.factors import Guess

_VECTOR = 16  # loops over a multiple of this many scans need no scalar remainder


class State(NamedTuple):
    point: np.ndarray  # the memory of the next four, so that they can be saved and extrapolated as one
    spectra: np.ndarray  # R x n, A
    profiles: np.ndarray  # K x R x m, B_k; short slices end in zeros
    amounts: np.ndarray  # K x R, D_k
    shared: np.ndarray  # R x R, the transpose of B*
    rotations: np.ndarray  # K x R x m, P_k
    mu: np.ndarray  # K
    fit_errors: np.ndarray  # K, squared
    coupling_errors: np.ndarray  # K, squared
    profile_grams: np.ndarray  # K x R x R, B_k' B_k
    spectra_gram: np.ndarray  # R x R, A' A
    projections: np.ndarray  # R x N, A' M_k
    aligned: np.ndarray  # K x R x R, B_k' P_k
    eigenvectors: np.ndarray  # K x R x R, kept from one polar factor to the next


def new_state(data: Data, guess: Guess) -> State:
    """Start from a guess, with P_k the padded identity and B* the factor that fits the guess's cross-products."""
    count, rank = guess.amounts.shape
    longest = int(np.diff(data.offsets).max())
    profiles: np.ndarray = np.zeros((count, rank, longest + -longest % _VECTOR))
    for k, (start, end) in enumerate(pairwise(data.offsets.tolist())):
        profiles[k, :, : end - start] = guess.profiles[start:end].T
    grams = profiles @ profiles.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(grams.mean(0))
    shared = vectors * np.sqrt(np.maximum(values, 0) + 1e-9) @ vectors.T
    parts = (guess.spectra.T, profiles, guess.amounts, shared / np.linalg.norm(shared, axis=1, keepdims=True))
    point = np.concatenate([part.ravel() for part in parts])
    pieces = np.split(point, np.cumsum([part.size for part in parts[:-1]]))
    spectra, profiles, amounts, shared = (piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True))
    return State(
        point,
        spectra,
        profiles,
        amounts,
        shared,
        rotations=np.tile(np.eye(rank, profiles.shape[2]), (count, 1, 1)),
        mu=np.zeros(count),
        fit_errors=np.zeros(count),
        coupling_errors=np.zeros(count),
        profile_grams=np.ascontiguousarray(grams),
        spectra_gram=spectra @ spectra.T,
        projections=spectra @ data.basis.T @ data.scores,
        aligned=np.zeros((count, rank, rank)),
        eigenvectors=np.tile(np.eye(rank), (count, 1, 1)),
    )


def stacked(values: np.ndarray, data: Data) -> np.ndarray:
    """K x R x m becomes N x R."""
    return np.concatenate([one[:, :length].T for one, length in zip(values, np.diff(data.offsets), strict=True)]).copy()
