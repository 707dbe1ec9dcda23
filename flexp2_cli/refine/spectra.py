"""The best spectra for given profiles (equation 6)."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import BLOCK
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.signal import Weighed
from flexp2_cli.refine.vectors import add_scaled
from flexp2_cli.tuning import MODEL_ERROR

_LEAST_OWN = 0.05  # of its top ion, for a compound that has no ion to itself
_LARGEST_ENTRY = 100.0  # of a unit spectrum, as a standard deviation: it bounds an ion that the readings hardly show
_SWAMPED = 6.0  # more would change nothing, and spoil the equations
_FREEDOM = 4.0  # degrees, of Student's t about a library's ion


class Spectra(NamedTuple):
    """R x n each."""

    values: np.ndarray
    errors: np.ndarray  # from the noise, if all else were known
    ridges: np.ndarray  # the precision of the prior on an entry
    centres: np.ndarray  # its mean: zero, or the library's


class IonEquations(NamedTuple):
    """For a change of each channel's intensities."""

    grams: np.ndarray  # n x R x R
    pulls: np.ndarray  # n x R, minus half the gradient of the cost

    def cross(self, spectra: np.ndarray) -> np.ndarray:
        """n x R: the right side for the intensities themselves, which now are `spectra` (R x n)."""
        return self.pulls + (self.grams @ spectra.T[:, :, None])[:, :, 0]

    @property
    def curvatures(self) -> np.ndarray:
        """n x R, a view"""
        return np.einsum("cii->ci", self.grams)


def levels_at_apexes(profiles: np.ndarray) -> np.ndarray:
    """[j, r]: the level of j at the apex of r, against that of r."""
    levels = profiles @ (profiles * profiles).T
    return levels / (np.diag(levels) + 1e-100)


def ion_equations(fit: Fit, weighed: Weighed) -> IonEquations:
    """They are built on the residuals, so that single precision limits the size of a step and not the answer."""
    size = fit.readings.counts.shape[1]
    equations = IonEquations(np.zeros((size, fit.rank, fit.rank)), np.zeros((size, fit.rank)))
    _sum_over_scans(equations, weighed.weights, weighed.pulls, fit.elution, fit.band)
    return equations


def best_spectra(fit: Fit, profiles: np.ndarray, weighed: Weighed) -> Spectra:
    """By weighted nonnegative least squares for each channel. Those that are not free stay."""
    spectra, free = fit.compounds.spectra.astype(float), np.flatnonzero(fit.is_free)
    equations = ion_equations(fit, weighed)
    if len(free) < fit.rank:
        equations = IonEquations(equations.grams.take(free, 1).take(free, 2), equations.pulls.take(free, 1))
    cross, values = equations.cross(spectra[free]), np.ascontiguousarray(spectra[free].T)
    equations.curvatures[:] += _LARGEST_ENTRY**-2
    errors = equations.curvatures**-0.5
    solve_nonnegative(equations.grams, cross, values)
    ridges = equations.curvatures * swamping(fit, profiles, values, errors, 1.0)
    centres = np.zeros(values.shape)
    for column, r in enumerate(free if fit.priors else ()):
        if (prior := fit.priors.get(fit.compounds.ids[r])) and prior.means.any():
            # Student's t: an ion that the data plainly give otherwise is let go.
            beyond = np.maximum((spectra[r] - prior.means) ** 2 - errors[:, column] ** 2, 0)
            ridges[:, column] = (_FREEDOM + 1) / (_FREEDOM * prior.spreads**2 + beyond)
            centres[:, column] = prior.means
    equations.curvatures[:] += ridges
    cross += ridges * centres
    solve_nonnegative(equations.grams, cross, values)
    found = Spectra(spectra, np.ones(spectra.shape), *np.zeros((2, *spectra.shape)))
    found.values[free], found.errors[free], found.ridges[free] = values.T, errors.T, ridges.T
    found.centres[free] = centres.T
    return found


def swamping(fit: Fit, profiles: np.ndarray, values: np.ndarray, errors: np.ndarray, share: float) -> np.ndarray:
    """n x free: a prior that draws an entry to zero, in units of its curvature.

    An entry is better left out than filled with what the peaks above it stray by. That swamps it where this `share`
    of their model error is as large as the compound's top ion.
    """
    straying = (fit.compounds.spectra * fit.error_factors).T * np.minimum(fit.compounds.model_errors, MODEL_ERROR)
    theirs = straying @ (levels_at_apexes(profiles) * (1 - np.eye(fit.rank)))[:, fit.is_free]
    top = np.maximum((values - 2 * (theirs + errors)).max(0), _LEAST_OWN * (values - 2 * errors).max(0).clip(0))
    top = np.maximum(top, (values * (errors < values)).max(0) / 4) + 1e-30
    return np.minimum(np.hypot(share * theirs, errors) / top, _SWAMPED) ** 4


@kernel
def _sum_over_scans(out: IonEquations, weights: np.ndarray, pulls: np.ndarray, elution: np.ndarray, band: Band) -> None:
    starts, members, cells = band.starts, band.members, band.cells
    size, rank = out.pulls.shape
    grams, sums = np.zeros((rank * rank, size), np.float32), np.zeros((rank, size), np.float32)
    for t in range(len(weights)):
        for a in range(starts[t], starts[t + 1]):
            r, level = members[a], np.float32(elution[cells[a]])
            if level == 0:
                continue
            add_scaled(sums, r, pulls, t, level, size // BLOCK)
            for b in range(a, starts[t + 1]):
                add_scaled(
                    grams, r * rank + members[b], weights, t, level * np.float32(elution[cells[b]]), size // BLOCK
                )
    for c in range(size):
        for r in range(rank):
            out.pulls[c, r] = sums[r, c]
            for q in range(r, rank):
                out.grams[c, r, q] = out.grams[c, q, r] = grams[r * rank + q, c]
