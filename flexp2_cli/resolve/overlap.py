"""How the profiles of a fit lie over each other, which every part of the test starts from."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.nonnegative import solve_nonnegative


class Overlap(NamedTuple):
    profiles: np.ndarray  # R x N
    amounts: np.ndarray  # K x R, their sums in each run
    products: np.ndarray  # R x R, of the profiles
    lengths: np.ndarray  # R, of the profiles
    is_neighbour: np.ndarray  # R x R, bool: another compound, with which it shares a scan
    under: np.ndarray  # R x R: the row's profile as nonnegative shares of its neighbours', as far as that goes
    distinct: np.ndarray  # R, the length of what that leaves

    @property
    def cosines(self) -> np.ndarray:
        return self.products / np.outer(self.lengths, self.lengths)

    @property
    def is_smaller(self) -> np.ndarray:
        """R x R: the row than the column."""
        return self.lengths[:, None] < self.lengths


def overlap_of(fit: Fit) -> Overlap:
    profiles = fit.band.dense(fit.elution)
    products = profiles @ profiles.T
    lengths = np.sqrt(np.diag(products)) + 1e-100
    is_neighbour = fit.band.overlaps() & ~np.eye(fit.rank, dtype=bool)
    under = best_shares(np.tile(products, (fit.rank, 1, 1)), products, is_neighbour)
    distinct = np.linalg.norm(profiles - under @ profiles, axis=1) + 1e-6 * lengths
    return Overlap(profiles, fit.band.sums(fit.elution), products, lengths, is_neighbour, under, distinct)


def best_shares(grams: np.ndarray, cross: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
    """R x R: a problem of nonnegative least squares for each compound."""
    grams, values = grams.copy(), np.zeros(cross.shape)
    np.einsum("rjj->rj", grams)[~is_allowed] = 0
    scales = 1e6 / (np.abs(cross).max(1) + 1e-100)  # the solver's tolerance is absolute
    solve_nonnegative(grams * scales[:, None, None], cross * scales[:, None], values)
    return values
