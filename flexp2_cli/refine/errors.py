"""The standard error of each area, apart from a factor that a compound has in all samples."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.refine.curves import evaluate, find_band, unit_profiles
from flexp2_cli.refine.fit import update_profiles
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.weights import ROUNDING, weigh

_MARGIN = 1.1  # the noise is itself an estimate, and not quite normal
_STRAYING = 0.07  # of the leeway: what differs from sample to sample, and the ions' disagreement does not show
_BEYOND_THE_EDGE = 0.3  # of the area, for a peak that leaves its slice at full height


class Errors(NamedTuple):
    """K x R each, in scans x the unit of the elution."""

    noise: np.ndarray  # with what overlap makes of it
    misfit: np.ndarray  # from ions that do not follow the spectra
    cut: np.ndarray  # from not knowing what lies beyond the slice

    @property
    def total(self) -> np.ndarray:
        return np.sqrt(self.noise**2 + self.misfit**2 + self.cut**2)


def area_errors(fit: ShapeFit, usual: np.ndarray | None = None) -> Errors:
    """With the `usual` sums of the profiles (samples x R), no sample's errors depend on the others."""
    offsets = fit.readings.offsets
    sums, (expected, found, strayed) = per_slice(fit.elution, offsets), _by_ion(fit)
    try:
        noise = np.fmax(_noise_variances(fit), expected)
    except np.linalg.LinAlgError:  # the data say nothing of the shapes
        noise = expected + sums**2
    noise += _mixing_variances(fit.mixing_errors, sums, sums if usual is None else usual)
    ends = np.maximum(fit.elution[offsets[:-1]], fit.elution[offsets[1:] - 1]).clip(0)
    edges = ends / (np.maximum.reduceat(fit.elution, offsets[:-1]).clip(0) + 1e-30) * fit.shapes.is_peak
    misfit = np.maximum(found - expected, 0) + _STRAYING**2 * strayed
    return Errors(_MARGIN * np.sqrt(noise), _MARGIN * np.sqrt(misfit), _BEYOND_THE_EDGE * edges * np.abs(sums))


def _mixing_variances(errors: np.ndarray, sums: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """K x R. A share of spectrum i in spectrum j takes that share of profile j from profile i.

    As far as the two keep one ratio, that is a common factor.
    """
    products = usual.T @ usual
    ratios = products / (np.diag(products)[:, None] + 1e-300)  # [i, j]: the usual sum of j over that of i
    out_of_ratio = sums[:, None] - ratios * sums[:, :, None]  # K x R x R
    return ((errors * out_of_ratio) ** 2).sum(2)


def _noise_variances(fit: ShapeFit) -> np.ndarray:
    """K x R: the posterior variance of the sum of a profile, whose shape and departures are both unknown."""
    offsets, (count, rank, _) = fit.readings.offsets, fit.parameters.shape
    band = find_band(fit.shapes, fit.parameters, fit.readings.times, offsets)
    step = update_profiles(fit, band, None)[1]
    slopes = evaluate(fit.shapes, fit.parameters, band, fit.readings.times, offsets).slopes
    samples, slots = np.repeat(np.arange(count), np.diff(offsets))[:, None], band.members.shape[1]
    departures = fit.departure_variances[samples, band.members] * step.evidence.spreads
    # [t, a, b]: how far profile a follows a change of shape b. Its departures take back the rest.
    follows = np.eye(slots) - departures[:, :, None] * step.evidence.stiffness
    follows *= (np.arange(slots) < band.sizes[:, None])[:, :, None]
    # Sum over each sample's scans, from slots to components.
    rows = samples * rank + band.members  # N x B, into the flat K x R
    places = (rows[:, :, None] * rank + band.members[:, None]).ravel()
    parts = [np.bincount(places, (follows * slopes[:, None, :, q]).ravel(), count * rank**2) for q in range(4)]
    gradients = np.stack(parts, axis=1).reshape(count, rank, 4 * rank)  # of each sum, by the sample's parameters
    free = np.bincount(rows.ravel(), (departures * np.einsum("taa->ta", follows)).ravel(), count * rank)
    return ((gradients @ step.covariances) * gradients).sum(2) + free.reshape(count, rank)


def _by_ion(fit: ShapeFit) -> np.ndarray:
    """3 x K x R, variances of the areas with the shapes held: from the noise, from how far the ions disagree about
    the area, and from ions that each stray by their leeway all along the peak.
    """
    readings, offsets, spectra = fit.readings, fit.readings.offsets, fit.spectra.astype(np.float32)
    units = unit_profiles(fit.shapes, fit.parameters, readings.times, offsets).astype(np.float32)
    (weights, pulls), leeway = weigh(fit.signal), fit.signal.leeway()
    rows, columns = np.nonzero(np.triu(units.T @ units > 0))
    information, variances = np.zeros((fit.rank,) * 2), np.zeros((3, len(offsets) - 1, fit.rank))
    likeness = spectra[:, rows] * spectra[:, columns]  # n x pairs
    for k, scans in enumerate(map(slice, offsets[:-1], offsets[1:])):
        own = units[scans]
        pairs = ((weights[scans] @ likeness) * own[:, rows] * own[:, columns]).sum(0, np.float64)
        information[:] = 0
        information[rows, columns] = information[columns, rows] = pairs
        inverse = np.linalg.inv(information + np.diag(ROUNDING * np.diag(information) + 1e-60))
        variances[0, k] = np.abs(np.diag(inverse))
        for kind, values in ((1, pulls[scans]), (2, weights[scans] * leeway[scans])):
            moves = inverse @ ((own.T @ values) * spectra.T)  # R x n: how far each ion moves each amount
            variances[kind, k] = (moves**2).sum(1)
        variances[:, k] *= own.sum(0) ** 2
    return variances
