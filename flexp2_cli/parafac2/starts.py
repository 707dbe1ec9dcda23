"""First guesses. Each takes the data, the rank and a random generator."""

from collections.abc import Callable

import numpy as np

from flexp2_cli.parafac2.data import Data, lengths_or_one, pad, per_scan, unpad
from flexp2_cli.parafac2.factors import Guess, split_elution

_SWEEPS = 25


def random_start(data: Data, rank: int, rng: np.random.Generator) -> Guess:
    """Uniform on [0, 1], then scaled like the data: mu0 is meant to be small, and grows with the guess's norm."""
    sizes = (data.basis.shape[1], data.scores.shape[1], len(data.energies))
    spectra, profiles, amounts = (rng.random((size, rank)) for size in sizes)
    guess = split_elution(spectra, profiles * per_scan(amounts, data.offsets), data.offsets)
    return Guess(guess.spectra, guess.profiles, guess.amounts / np.linalg.norm(guess.amounts.sum(1)))


def _sweep(factor: np.ndarray, gram: np.ndarray, cross: np.ndarray) -> None:
    """One nonnegative pass over the columns of a factor, or of a stack of factors."""
    for r in range(factor.shape[-1]):
        slope = cross[..., r] - (factor @ gram[..., r, None])[..., 0]
        factor[..., r] = np.maximum(factor[..., r] + slope / np.maximum(gram[..., r, r, None], 1e-30), 1e-12)


def parafac_start(data: Data, rank: int, rng: np.random.Generator) -> Guess:
    """Nonnegative PARAFAC: one set of profiles for all samples."""
    slices = pad(data.scores.T, data.offsets)
    amounts, profiles, spectra = (rng.random((size, rank)) for size in (*slices.shape[:2], data.basis.shape[1]))
    amounts /= np.linalg.norm(amounts) * np.linalg.norm(profiles) * np.linalg.norm(spectra)
    for _ in range(_SWEEPS):
        cross = data.basis.T @ data.scores @ unpad(profiles * amounts[:, None], data.offsets)
        _sweep(spectra, (amounts.T @ amounts) * (profiles.T @ profiles), cross)
        seen, gram = slices @ (data.basis @ spectra), spectra.T @ spectra
        _sweep(profiles, gram * (amounts.T @ amounts), np.einsum("ktr,kr->tr", seen, amounts))
        _sweep(amounts, gram * (profiles.T @ profiles), np.einsum("ktr,tr->kr", seen, profiles))
    return split_elution(spectra, unpad(profiles * amounts[:, None], data.offsets), data.offsets)


def nmf_start(data: Data, rank: int, rng: np.random.Generator) -> Guess:
    """A nonnegative factorisation of each slice. They begin from common spectra, so that their columns correspond."""
    slices = pad(data.scores.T, data.offsets)
    common = purest_start(data, rank, rng)
    spectra = np.tile(common.spectra, (len(slices), 1, 1))
    elution = pad(common.elution(data.offsets), data.offsets)
    for _ in range(_SWEEPS):
        _sweep(elution, spectra.mT @ spectra, slices @ (data.basis @ spectra))
        _sweep(spectra, elution.mT @ elution, data.basis.T @ (slices.mT @ elution))
    elution *= lengths_or_one(spectra, 1)
    mean = (spectra / lengths_or_one(spectra, 1) * (elution**2).sum(1, keepdims=True)).sum(0)
    return split_elution(mean / lengths_or_one(mean, 0), unpad(elution, data.offsets), data.offsets)


def purest_start(data: Data, rank: int, rng: np.random.Generator) -> Guess:
    """Successive projection: each spectrum is the scan that the earlier ones explain least."""
    scans = data.scores.copy()
    scans[:, 1:-1] += data.scores[:, 2:] + data.scores[:, :-2]
    lengths = np.linalg.norm(scans, axis=0)
    # The offset keeps weak, noisy scans from looking pure; drawing it makes the starts differ.
    left = scans / (lengths + lengths.max() * 10 ** rng.uniform(-2.5, -0.5) + 1e-30)
    chosen = []
    for _ in range(rank):
        chosen.append(int(np.argmax(np.einsum("pt,pt->t", left, left) * rng.uniform(0.5, 1, len(lengths)))))
        direction = left[:, chosen[-1]] / lengths_or_one(left[:, chosen[-1]], 0)
        left -= np.outer(direction, direction @ left)
    return guess_from_spectra(data, np.maximum(data.basis.T @ scans[:, chosen], 0))


def guess_from_spectra(data: Data, spectra: np.ndarray) -> Guess:
    spectra = spectra / lengths_or_one(spectra, 0)
    gram, cross = spectra.T @ spectra, data.scores.T @ (data.basis @ spectra)
    elution = np.maximum(cross @ np.linalg.inv(gram + 1e-4 * np.eye(len(gram))), 0)
    _sweep(elution, gram, cross)
    return split_elution(spectra, elution, data.offsets)


STARTS: dict[str, Callable[[Data, int, np.random.Generator], Guess]] = {
    "random": random_start,
    "parafac": parafac_start,
    "nmf": nmf_start,
    "purest": purest_start,
}
