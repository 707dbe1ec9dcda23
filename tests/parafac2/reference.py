"""Algorithm 1 in plain numpy and scipy, one function per step. Slices are scans x channels."""

import numpy as np
from scipy.optimize import nnls


def rotation(profiles, shared):
    left, _, right = np.linalg.svd(profiles @ shared.T, full_matrices=False)
    return left @ right


def shared_profiles(profiles, rotations, mu):
    total = sum(m * p.T @ b for m, p, b in zip(mu, rotations, profiles, strict=True))
    return total / np.linalg.norm(total, axis=0)


def spectra(slices, profiles, amounts):
    """Unit spectra, and the amounts with their lengths moved in."""
    elution = np.concatenate([b * d for b, d in zip(profiles, amounts, strict=True)])
    found = np.array([nnls(elution, channel)[0] for channel in np.concatenate(slices).T])
    lengths = np.linalg.norm(found, axis=0)
    return found / lengths, amounts * lengths


def profile(one, spectra, amounts, target, mu):
    design = np.vstack([spectra * amounts, np.sqrt(mu) * np.eye(len(amounts))])
    return np.array(
        [nnls(design, np.append(scan, np.sqrt(mu) * near))[0] for scan, near in zip(one, target, strict=True)]
    )


def amount(one, spectra, profiles):
    design = np.stack([np.outer(b, a).ravel() for a, b in zip(spectra.T, profiles.T, strict=True)], axis=1)
    return nnls(design, one.ravel())[0]


def errors(slices, spectra, profiles, amounts, rotations, shared):
    """Each slice's squared fit error and squared coupling error."""
    fit = [((x - b * d @ spectra.T) ** 2).sum() for x, b, d in zip(slices, profiles, amounts, strict=True)]
    coupling = [((b - p @ shared) ** 2).sum() for b, p in zip(profiles, rotations, strict=True)]
    return np.array(fit), np.array(coupling)


def published(slices, a, b, d, shared, snr, iterations):
    fit = np.array([((x - bk * dk @ a.T) ** 2).sum() for x, bk, dk in zip(slices, b, d, strict=True)])
    mu = 0.1 * fit / [(bk**2).sum() for bk in b]
    costs = []
    for iteration in range(iterations):
        mu = np.where(mu <= 10, 1.02 * mu, mu)
        p = [rotation(bk, shared) for bk in b]
        shared = shared_profiles(b, p, mu)
        a, d = spectra(slices, b, d)
        b = [profile(x, a, dk, pk @ shared, m) for x, dk, pk, m in zip(slices, d, p, mu, strict=True)]
        d = np.array([amount(x, a, bk) for x, bk in zip(slices, b, strict=True)])
        fit, coupling = errors(slices, a, b, d, p, shared)
        costs.append(fit.sum() + mu @ coupling)
        if iteration == 0:
            mu = 10 ** (-snr / 10) * fit / coupling
    return a, mu, np.array(costs)
