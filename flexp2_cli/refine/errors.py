"""The standard error of each area, apart from a factor that a compound has in all runs (equation 10)."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.departures import ScanEquations
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.priors import precisions
from flexp2_cli.refine.shape import HEIGHT
from flexp2_cli.refine.signal import Weighed
from flexp2_cli.refine.step import add_priors
from flexp2_cli.refine.system import Shared, build_system, factorise, marginal_variances
from flexp2_cli.tuning import CROSSTALK, ERROR_MARGIN, HIDDEN_ERROR

_APART = 4.0  # joint widths, at which the cosine of two bells is 0.0003


class Errors(NamedTuple):
    """Those of the areas are K x R, in seconds x the unit of the elution."""

    noise: np.ndarray  # with what overlap makes of it
    misfit: np.ndarray  # from ions that do not follow the spectra
    moves: np.ndarray  # K x R x 3: of the shift, log stretch and lean, if all else were known


def area_errors(fit: Fit, weighed: Weighed, equations: ScanEquations, deviations: np.ndarray) -> Errors:
    band, durations = fit.band, fit.readings.durations[fit.band.scans]
    system = build_system(fit, equations, Shared.none(fit.rank))
    moves = 1 / np.sqrt(np.maximum(system.diagonal[:, :, 1:], 1e-12))
    add_priors(system, fit, precisions(fit))
    factorise(system.own, system.reach)
    # A profile follows its shape only as far as its departures do not take the change back.
    follows = np.maximum(1 - equations.variances * equations.diagonal, 0)
    slopes = np.stack([band.sums(durations * follows * column) for column in fit.curves.slopes.T], axis=2)
    noise = marginal_variances(system.own, system.reach, slopes) + band.sums(
        durations**2 * follows * equations.variances
    )
    unit = np.ascontiguousarray(fit.curves.slopes[:, HEIGHT])
    information, scatter, strayed = _sum_by_ion(weighed, deviations, fit.compounds.spectra, unit, band)
    per_height = band.sums(durations * unit) / (information + 1e-30)
    noise = np.maximum(noise, per_height**2 * information)
    misfit = np.maximum(scatter / (information + 1e-30) - 1, 0) * information + HIDDEN_ERROR**2 * strayed
    return Errors(ERROR_MARGIN * np.sqrt(noise), ERROR_MARGIN * per_height * np.sqrt(misfit), moves)


def crosstalk_errors(compounds: CompoundList, areas: np.ndarray) -> np.ndarray:
    """K x R, like the `areas`, which lie along the unit spectra.

    Shapes decide how much of one spectrum lies in another's, and loose ones let a share of the smaller peak pass.
    That share is the same in all runs, so it counts only as far as a run's ratio differs from the tallest peaks'.
    """
    widths, loose, usual = compounds.widths, compounds.shape_errors, compounds.tallest * compounds.widths
    distances = (compounds.times[:, None] - compounds.times) ** 2 / (widths[:, None] ** 2 + widths**2)
    r, j = np.nonzero(distances < _APART**2)
    shares = CROSSTALK * np.hypot(loose[r], loose[j]) * np.exp(-distances[r, j] / 2)
    unusual = (areas[:, j] * usual[r] - areas[:, r] * usual[j]) / (np.hypot(usual[r], usual[j]) + 1e-30)
    variances = np.zeros(areas.shape)
    np.add.at(variances.T, r, (shares * unusual).T ** 2)
    return np.sqrt(variances)


@kernel
def _sum_by_ion(weighed: Weighed, errors: np.ndarray, spectra: np.ndarray, unit: np.ndarray, band: Band) -> np.ndarray:
    """3 x K x R: the information on each height, and its ions' squared pulls: as found, and by the model error."""
    (weights, pulls, _, _), (count, rank), size = weighed, band.firsts.shape, spectra.shape[1]
    totals, sums = np.zeros((3, count, rank)), np.zeros((3, size), np.float32)
    for k in range(count):
        for r in range(rank):
            for t in range(band.firsts[k, r], band.stops[k, r]):
                level = np.float32(unit[band.places[k, r] + t - band.firsts[k, r]])
                for c in range(size):
                    sums[0, c] += level * level * weights[t, c]
                    sums[1, c] += level * pulls[t, c]
                    sums[2, c] += level * weights[t, c] * errors[t, c]
            for c in range(size):
                square = np.float64(spectra[r, c]) ** 2
                totals[0, k, r] += square * sums[0, c]
                totals[1, k, r] += square * np.float64(sums[1, c]) ** 2
                totals[2, k, r] += square * np.float64(sums[2, c]) ** 2
                sums[0, c] = sums[1, c] = sums[2, c] = 0
    return totals
