"""How far each compound's ions stray from one fixed spectrum, by the residuals of its strong ones (equation 3)."""

from dataclasses import replace

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import fitted_counts
from flexp2_cli.tuning import MODEL_ERROR, MODEL_ERROR_RANGE

# A deviation can be fitted in part, above all by a compound that is there for no other reason.
_ERROR_PER_MISFIT = 2.0
_STRONG_IONS = 16  # of each compound; noise hides what weaker ones stray by
_MOSTLY = 0.8  # of a reading, for it to count as one compound's own
_NEAR_APEX = 0.3  # of the height; lower scans show the error of the tail, which is far larger
_CLIP, _CLIPPED_MEAN = 5.0, 0.955  # variances; and the mean of normal squares that are cut off there
_ROUNDS = 6  # of reweighting, since the weights depend on the variance
_MEMORY = 0.85  # of an ion's error factor, from one measurement to the next
_PER_ION_MISFIT = 6.0  # a straying ion's model error, against the misfit that was seen of it
_LARGEST_FACTOR = 12.0  # usual model errors, at which an ion has next to no say


def with_model_errors(fit: Fit) -> Fit:
    """With each free compound's model error measured, and how far single ions of any compound exceed the usual one."""
    spectra, rows = fit.compounds.spectra, np.arange(fit.rank)[:, None]
    ions = np.ascontiguousarray(np.argsort(-spectra, axis=1, kind="stable")[:, :_STRONG_IONS])
    variances, by_ion = _excess_variances(
        fit.readings, fitted_counts(fit), spectra, ions, fit.elution, fit.heights.copy(), fit.band
    )
    model_errors = np.where(
        fit.is_free, np.clip(_ERROR_PER_MISFIT * np.sqrt(variances), *MODEL_ERROR_RANGE), fit.compounds.model_errors
    )
    # A small neighbour would soon fit what an ion strays by, and so hide it. It is therefore forgotten only slowly.
    error_factors = np.maximum(_MEMORY * fit.error_factors, 1)
    found = np.minimum(
        _PER_ION_MISFIT * np.sqrt(np.maximum(by_ion - variances[:, None], 0)) / MODEL_ERROR, _LARGEST_FACTOR
    )
    error_factors[rows, ions] = np.maximum(error_factors[rows, ions], found)
    return fit.with_same_profiles(
        compounds=replace(fit.compounds, model_errors=model_errors), error_factors=error_factors
    )


@kernel
def _excess_variances(
    readings: Readings,
    fitted: np.ndarray,
    spectra: np.ndarray,
    ions: np.ndarray,
    elution: np.ndarray,
    heights: np.ndarray,
    band: Band,
) -> tuple:
    """What the squared residuals hold beyond their noise, against the ion's height. Outliers count little."""
    usual, variances = (MODEL_ERROR / _ERROR_PER_MISFIT) ** 2, np.zeros(len(spectra))
    squares, noise = np.empty(len(fitted) * ions.shape[1]), np.empty(len(fitted) * ions.shape[1])
    by_ion, totals = np.zeros(ions.shape), np.zeros(ions.shape)
    for r in range(len(spectra)):
        size = 0
        for k in range(len(heights)):
            for t in range(band.firsts[k, r], band.stops[k, r]):
                level = elution[band.places[k, r] + t - band.firsts[k, r]]
                for i in range(ions.shape[1] if level > _NEAR_APEX * heights[k, r] > 0 else 0):
                    c = ions[r, i]
                    if level * spectra[r, c] > _MOSTLY * fitted[t, c] > 0 and readings.usable[t, c] > 0.5:
                        top = (heights[k, r] * spectra[r, c]) ** 2
                        hidden = readings.thresholds[k] ** 2 * (fitted[t, c] < 2 * readings.thresholds[k])
                        squares[size] = (readings.counts[t, c] - fitted[t, c]) ** 2 / top
                        noise[size] = (
                            readings.floors[k] + readings.channel_floors[c] + hidden + readings.gains[k] * fitted[t, c]
                        ) / top
                        weight = 1 / (1 + 4 * noise[size] / usual) ** 2
                        by_ion[r, i] += weight * (min(squares[size], 0.1) - 2 * noise[size])
                        totals[r, i] += weight
                        size += 1
        variance = usual
        for _ in range(_ROUNDS):
            total, weights = usual, 1.0
            for i in range(size):
                # The noise itself is known only roughly, so a noisy reading must not vouch for a large excess.
                weight = 1 / (1 + 4 * noise[i] / max(variance, usual)) ** 2
                total += weight * (min(squares[i], _CLIP * (variance + noise[i])) / _CLIPPED_MEAN - noise[i])
                weights += weight
            variance = max(total / weights, usual / 25)
        variances[r] = variance
        for i in range(ions.shape[1]):
            by_ion[r, i] /= totals[r, i] + 1
    return variances, by_ion
