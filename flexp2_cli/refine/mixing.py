"""Moving signal from one spectrum to another, which changes no fitted count, so that only the shapes decide it.

Adding a share E of spectrum i to spectrum j is the same as adding E times profile j to profile i. Alternating least
squares crawls along that direction, so the Gauss-Newton step solves for it directly.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.spectra import Spectra

PARTNERS = 4  # the spectra that may take up a share of one spectrum, in one step
_LEAST_INSIDE = 0.9  # of the squared profile j, within the band of i; with less, alternation is fast enough
_LEAST_OVERLAP = 0.03  # cosine between profiles; with less, one hardly disturbs the other
_LARGE_STEP = 0.2  # the share that costs as much as one standard deviation of noise
_STRAY_IONS = 0.15  # of the weight of all ions: so many may lie below the share that is held
_HAS_ION = 3e-3  # of a unit spectrum; the ratio to a fainter ion is noise


class Mixing(NamedTuple):
    """R x PARTNERS each. A share E costs curvature * E² - 2 * pull * E."""

    partners: np.ndarray  # -1 for none
    curvatures: np.ndarray
    pulls: np.ndarray
    lowest: np.ndarray  # below it, an ion would be negative

    @classmethod
    def none(cls, rank: int) -> "Mixing":
        return cls(np.full((rank, PARTNERS), -1), np.ones((rank, PARTNERS)), *np.zeros((2, rank, PARTNERS)))

    def matrix(self, shares: np.ndarray) -> np.ndarray:
        """R x R: the share of spectrum i that is added to spectrum j."""
        rank = len(self.partners)
        change = np.zeros((rank, rank + 1))
        change[np.arange(rank)[:, None], self.partners] = shares
        return np.ascontiguousarray(change[:, :rank])

    def costs(self, shares: np.ndarray) -> np.ndarray:
        """R"""
        return (shares * (self.curvatures * shares - 2 * self.pulls)).sum(1)


def plan_mixing(profiles: np.ndarray, spectra: Spectra, is_free: np.ndarray) -> Mixing:
    """`profiles` is R x N."""
    partners = _choose_partners(profiles, is_free)
    givers, slots = np.nonzero(partners >= 0)
    takers, tallest = partners[givers, slots], profiles.max(1) + 1e-3
    given, taken, ridges = spectra.values[givers], spectra.values[takers], spectra.ridges[takers]
    held, _ = held_shares(given, taken, spectra.errors[takers])
    damping = (np.clip(tallest[takers] / tallest[givers], 1, 1e3) / _LARGE_STEP) ** 2
    curvatures, pulls, lowest = np.ones(partners.shape), np.zeros(partners.shape), np.zeros(partners.shape)
    curvatures[givers, slots] = (ridges * given**2).sum(1) + damping
    pulls[givers, slots], lowest[givers, slots] = (ridges * given * (spectra.centres[takers] - taken)).sum(1), -held
    return Mixing(partners, curvatures, pulls, lowest)


def held_shares(given: np.ndarray, taken: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of rows: the most of the `given` spectrum that the other can give up, and its variance."""
    given = np.where(given > _HAS_ION, given, 1e-20).astype(float)
    ratios, doubts = taken / given, errors / given
    # A few ions may lie below it: any one may misbehave.
    order = np.argsort(ratios + 2 * doubts, axis=1)
    limits = np.take_along_axis(ratios + 2 * doubts, order, 1)
    shares = np.take_along_axis(doubts**-2, order, 1).cumsum(1)
    limit = np.take_along_axis(limits, np.argmax(shares >= _STRAY_IONS * shares[:, -1:], axis=1)[:, None], 1)
    weights = (ratios <= limit) / doubts**2
    variances = 1 / (weights.sum(1) + 1e-30)
    return (weights * ratios).sum(1) * variances, variances


def _choose_partners(profiles: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """For each spectrum, the free ones whose profiles lie most under its own."""
    products, rank = profiles @ profiles.T, len(profiles)
    sizes = np.diag(products) + 1e-100
    merit = np.zeros((rank, rank + PARTNERS))
    is_inside = (profiles > 0) @ (profiles**2).T > _LEAST_INSIDE * sizes
    merit[:, :rank] = (products / sizes) * (products / sizes[:, None]) * is_inside * is_free
    np.fill_diagonal(merit, 0)
    best = np.argsort(-merit, axis=1, kind="stable")[:, :PARTNERS]
    return np.where(np.take_along_axis(merit, best, 1) > _LEAST_OVERLAP**2, best, -1)
