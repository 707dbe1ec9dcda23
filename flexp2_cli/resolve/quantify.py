"""Areas in new samples, from the spectra and shapes of a stored model."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.parafac2.curves import HEIGHT
from flexp2_cli.parafac2.known_shapes import fit_known_shapes
from flexp2_cli.parafac2.readings import Readings, Weights, fitted_counts
from flexp2_cli.prepare.noise import Noise
from flexp2_cli.records.model import Calibration, Model
from flexp2_cli.records.slices import Slices
from flexp2_cli.resolve.interval import blas
from flexp2_cli.resolve.measures import DETECTED, amounts_and_errors, integrate, tops
from flexp2_cli.resolve.problem import as_readings, keep_channels
from flexp2_cli.resolve.residual import sample_misfits, standardised, surprises
from flexp2_cli.resolve.trust import poorly_fitting

_SURPRISING = 3.0  # times the model's own samples
_LEAST_SURPRISE = 15.0  # standard deviations


@dataclass(frozen=True)
class Quantities:
    areas: np.ndarray  # K x R, counts x seconds
    apex_times: np.ndarray  # K x R, minutes as recorded; NaN below detection
    heights: np.ndarray  # K x R
    below_detection: np.ndarray  # K x R
    misfit: np.ndarray  # K
    poor_fit: np.ndarray  # K
    unknown_compound: np.ndarray  # K: the residual holds a peak that the model lacks


def quantify(model: Model, slices: Slices) -> Quantities:
    """Each sample is fitted on its own. Its window should follow its drift, as the model's windows did."""
    calibration = model.calibration
    if calibration is None:
        raise Flexp2Error("The stored model has no calibration group. Fit its interval again.")
    _, rows, channels = np.intersect1d(np.round(model.mz, 6), np.round(slices.mz, 6), return_indices=True)
    if not len(rows):
        raise Flexp2Error(f"{slices.samples[0]} shares no m/z with the stored model. Use runs of the same method.")
    # Most channels are empty in the model and in the new samples alike.
    alive = model.spectra[rows].any(1) | np.any([one.any(0) for one in slices.counts], axis=0)[channels]
    rows, channels = rows[alive], channels[alive]
    readings = _readings(keep_channels(slices, channels, calibration.unit), model, calibration)
    spectra, extra = model.spectra[rows], calibration.channel_variances[rows]
    with blas().limit(limits=1, user_api="blas"):
        fit = fit_known_shapes(Weights(readings, extra), spectra, calibration.shapes)
        elution = np.maximum(fit.elution, 0)
        fit.weights.update(spectra, elution)
        amounts, errors = amounts_and_errors(fit.weights, spectra, elution, fit.curves.slopes[:, :, HEIGHT])
        misfit = sample_misfits(readings, standardised(readings, fitted_counts(spectra, elution))[0])[1]
        surprise = surprises(readings, spectra, elution, extra)
    heights, apexes = tops(elution, readings.times, readings.offsets)
    below, totals = amounts < DETECTED * errors, model.spectra.sum(0) * calibration.unit
    return Quantities(
        areas=integrate(elution, readings.times, readings.offsets) * totals,
        apex_times=np.where(below, np.nan, apexes + np.array([times[0] for times in slices.times])[:, None]) / 60,
        heights=heights * totals,
        below_detection=below,
        misfit=misfit,
        poor_fit=poorly_fitting(misfit, float(np.median(model.diagnostics.sample_misfit))),
        unknown_compound=surprise > max(_SURPRISING * calibration.usual_surprise, _LEAST_SURPRISE),
    )


def _readings(slices: Slices, model: Model, calibration: Calibration) -> Readings:
    slices = replace(slices, mz_span=(calibration.mz_span[0], calibration.mz_span[1]))
    noise = Noise(calibration.noise_floor, calibration.noise_gain)
    return as_readings(slices, model.diagnostics.skew, noise, np.ones(len(slices.samples)))
