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
_STRONG_IONS = 16
_MOSTLY = 0.8  # of a reading, for it to count as one compound's own
_NEAR_APEX = 0.3  # of the height
_CLIP, _CLIPPED_MEAN = 5.0, 0.955  # variances; and the mean of normal squares that are cut off there
_ROUNDS = 6


def with_model_errors(fit: Fit) -> Fit:
    """With that of each free compound measured."""
    compounds = fit.compounds
    ions = np.ascontiguousarray(np.argsort(-compounds.spectra, axis=1, kind="stable")[:, :_STRONG_IONS])
    variances = _excess_variances(
        fit.readings, fitted_counts(fit), compounds.spectra, ions, fit.elution, fit.heights.copy(), fit.band
    )
    errors = np.where(
        fit.is_free, np.clip(_ERROR_PER_MISFIT * np.sqrt(variances), *MODEL_ERROR_RANGE), compounds.model_errors
    )
    return fit.with_same_profiles(compounds=replace(compounds, model_errors=errors))


@kernel
def _excess_variances(
    readings: Readings,
    fitted: np.ndarray,
    spectra: np.ndarray,
    ions: np.ndarray,
    elution: np.ndarray,
    heights: np.ndarray,
    band: Band,
) -> np.ndarray:
    """What the squared residuals hold beyond their noise, against the ion's height. Outliers count little."""
    usual, variances = (MODEL_ERROR / _ERROR_PER_MISFIT) ** 2, np.zeros(len(spectra))
    squares, noise = np.empty(len(fitted) * ions.shape[1]), np.empty(len(fitted) * ions.shape[1])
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
    return variances
