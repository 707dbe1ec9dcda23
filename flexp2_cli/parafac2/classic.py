"""Direct-fitting PARAFAC2 (Kiers, ten Berge and Bro, 1999), without constraints."""

import numpy as np

from flexp2_cli.parafac2.data import Data, lengths_or_one, pad, per_scan, per_slice, unpad
from flexp2_cli.parafac2.factors import Factors, Guess
from flexp2_cli.records.settings import FitSettings


def polar(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def _least_squares(cross: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    gram = (first.T @ first) * (second.T @ second)
    return np.linalg.lstsq(gram, cross.T, rcond=1e-13)[0].T


def fit_classic(data: Data, guess: Guess, settings: FitSettings) -> Factors:
    """Alternate the polar factors P_k with one PARAFAC sweep over the slices P_k' M_k."""
    # Start from equal amounts: unequal ones often end with a slice's signs flipped.
    slices = pad(data.scores.T, data.offsets)
    spectra, amounts = data.basis @ guess.spectra, np.ones(guess.amounts.shape)
    shared = np.eye(guess.amounts.shape[1])
    costs: list[float] = []
    converged = False
    while len(costs) < settings.max_iter and not converged:
        rotations = polar(slices @ spectra * amounts[:, None] @ shared.T)
        core = rotations.transpose(0, 2, 1) @ slices
        shared = _least_squares((core @ spectra * amounts[:, None]).sum(0), spectra, amounts)
        shared /= lengths_or_one(shared, 0)
        weighted = core.transpose(0, 2, 1) @ shared
        spectra = _least_squares((weighted * amounts[:, None]).sum(0), shared, amounts)
        spectra /= lengths_or_one(spectra, 0)
        cross = (weighted * spectra).sum(1)
        amounts = _least_squares(cross, shared, spectra)
        costs.append(max(float(data.energies.sum() - (amounts * cross).sum()), 0.0))
        converged = len(costs) > 1 and costs[-2] - costs[-1] <= settings.tolerance * costs[-2] + 1e-15
    rotations = unpad(rotations, data.offsets)
    upright = _turn_upright(Guess(data.basis.T @ spectra, rotations @ shared, amounts), data.offsets)
    mu = np.zeros(len(amounts))
    return Factors(
        upright.spectra, upright.profiles, upright.amounts, rotations, shared, mu, np.array(costs), costs[-1], converged
    )


def _turn_upright(guess: Guess, offsets: np.ndarray) -> Guess:
    """The model leaves signs open: choose those that make spectra and profiles sum to positive values."""
    spectra_signs = np.where(guess.spectra.sum(0) < 0, -1.0, 1.0)
    profile_signs = np.where(per_slice(guess.profiles, offsets) < 0, -1.0, 1.0)
    return Guess(
        guess.spectra * spectra_signs,
        guess.profiles * per_scan(profile_signs, offsets),
        guess.amounts * profile_signs * spectra_signs,
    )
