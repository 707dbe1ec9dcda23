"""Moving signal from one spectrum to another, which the shapes alone decide.

Adding a share E of spectrum i to spectrum j is the same as adding E times profile j to profile i. Alternating least
squares crawls along that direction, so the Gauss-Newton step solves for it directly.
"""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.refine.curves import Band
from flexp2_cli.refine.shape_system import PARTNERS
from flexp2_cli.refine.spectra import Spectra
from flexp2_cli.refine.weights import Equations

_LEAST_INSIDE = 0.5  # of the squared profile j, within the band of i; with less, alternation is fast enough
_LEAST_CURVATURE = 0.01  # keeps the equations solvable for a share that nothing decides
_LARGE_STEP = 0.3  # the share that costs as much as one standard deviation of noise
_MOST_UNEQUAL = 1e3  # ratio of heights, beyond which a step is damped no further


@dataclass(frozen=True)
class Mixing:
    """The M = 4R shares, and the part of their cost that the bands do not see: curvature E² - 2 pull E."""

    partners: np.ndarray  # R x PARTNERS; -1 for none
    spectra: Spectra
    curvatures: np.ndarray  # M
    damping: np.ndarray  # M x M, further curvature from the priors, and to keep the step short
    pulls: np.ndarray  # M

    def matrix(self, shares: np.ndarray) -> np.ndarray:
        """R x R: the spectra A become A (I + this)."""
        rank = len(self.partners)
        change = np.zeros((rank, rank + 1))
        change[np.arange(rank)[:, None], self.partners] = shares.reshape(rank, PARTNERS)
        return np.ascontiguousarray(change[:, :rank])

    def cost(self, shares: np.ndarray) -> float:
        return float(shares @ (self.curvatures * shares + self.damping @ shares - 2 * self.pulls))

    def bounds(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curvature and pull of a penalty that holds at zero the entries which `shares` would take below it."""
        values = self.spectra.values
        binding = values + values @ self.matrix(shares) <= 0
        weights = binding * self.spectra.stiffness
        return _curvatures(self.partners, values, weights), -_along(self.partners, values.T @ (weights * values))


def plan_mixing(
    spectra: Spectra, elution: np.ndarray, band: Band, equations: Equations, typical_heights: np.ndarray
) -> Mixing:
    """`equations` are those of the scans, for these spectra and this elution."""
    inside, squares = band.inside.astype(np.float64), elution**2
    partners = _choose_partners(elution, inside.T @ squares)
    # [i, j]: over all scans, which the channels' equations cover, less the scans in the band of i.
    own_grams = equations.pairs[:, np.diag(equations.places)]
    outside = (spectra.values**2).T @ spectra.curvatures - (inside * own_grams).T @ squares
    pulls = spectra.values.T @ spectra.pulls - (inside * equations.pulls).T @ elution
    ratios = np.clip(typical_heights / typical_heights[:, None], 1, _MOST_UNEQUAL)  # [i, j]: a taller j moves i more
    diagonal = _along(partners, np.maximum(outside, 0)) + _LEAST_CURVATURE
    damping = _curvatures(partners, spectra.values, spectra.shrinkage) + np.diag(
        _along(partners, (ratios / _LARGE_STEP) ** 2)
    )
    return Mixing(partners, spectra, diagonal, damping, _along(partners, pulls))


def _choose_partners(elution: np.ndarray, squares_inside: np.ndarray) -> np.ndarray:
    """For each spectrum, those whose profiles lie most under its own."""
    products, rank = elution.T @ elution, elution.shape[1]
    sizes = np.diag(products) + 1e-300
    merit = np.zeros((rank, rank + PARTNERS))
    merit[:, :rank] = (products / sizes) * (products / sizes[:, None]) * (squares_inside > _LEAST_INSIDE * sizes)
    np.fill_diagonal(merit, 0)
    best = np.argsort(-merit, axis=1, kind="stable")[:, :PARTNERS]
    return np.where(np.take_along_axis(merit, best, 1) > 0, best, -1)


def _along(partners: np.ndarray, table: np.ndarray) -> np.ndarray:
    """M values from an R x R table."""
    return (np.take_along_axis(table, partners, 1) * (partners >= 0)).ravel()


def _curvatures(partners: np.ndarray, spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """M x M, of the cost that gives each entry of the spectra its weight (n x R)."""
    takers = partners.ravel()
    given = np.repeat(spectra, PARTNERS, axis=1) * (takers >= 0)  # n x M
    return (given * weights[:, takers]).T @ given * (takers[:, None] == takers)
