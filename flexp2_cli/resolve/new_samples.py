"""Areas in new samples, from the spectra and shapes of a stored model."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.deskew import sweep_positions
from flexp2_cli.prepare.noise import Noise
from flexp2_cli.prepare.saturation import fill_saturated
from flexp2_cli.records.model import Model, Template
from flexp2_cli.records.model_core import ModelCore
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.refine.curves import KNOTS, unit_profiles, with_knots
from flexp2_cli.refine.errors import area_errors
from flexp2_cli.refine.known_shapes import fit_known_shapes
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.threshold import find_thresholds
from flexp2_cli.resolve.leftovers import leftovers
from flexp2_cli.resolve.measures import DETECTED, amounts_and_errors, integrate, misfits, scan_times, tops
from flexp2_cli.resolve.problem import as_readings, keep_channels
from flexp2_cli.resolve.trust import poorly_fitting
from flexp2_cli.resolve.unrecorded import emptied, unrecorded_cells

_UNMEASURED_LEEWAY = 0.05  # for a model that was stored without, and without its minors
_UNKNOWN = "the stored model has no such compound"


@dataclass(frozen=True)
class NewAreas:
    areas: np.ndarray  # K x R, counts x seconds
    area_errors: np.ndarray  # K x R
    apex_times: np.ndarray  # K x R, minutes as recorded; NaN below detection
    heights: np.ndarray  # K x R
    below_detection: np.ndarray  # K x R
    misfit: np.ndarray  # K
    poor_fit: np.ndarray  # K
    unexplained: tuple[Unexplained, ...]


def measure_new_samples(model: Model | ModelCore, slices: Slices) -> NewAreas:
    """Each sample is fitted on its own. Its window should follow its drift, as the model's windows did."""
    template = model.calibration
    if template is None:
        raise Flexp2Error("The stored model has no calibration group. Fit its interval again.")
    _, rows, channels = np.intersect1d(np.round(model.mz, 6), np.round(slices.mz, 6), return_indices=True)
    if not len(rows):
        raise Flexp2Error(f"{slices.samples[0]} shares no m/z with the stored model. Use runs of the same method.")
    # Most channels are empty in the model and in the new samples alike.
    alive = model.spectra[rows].any(1) | np.any([one.any(0) for one in slices.counts], axis=0)[channels]
    alive |= not alive.any()
    rows, channels = rows[alive], channels[alive]
    readings = _readings(keep_channels(slices, channels, template.unit), model, template, rows)
    usual_noise = None if template.threshold is None else (template.noise_floor, template.noise_gain)
    leeways = np.full(len(model.kinds), _UNMEASURED_LEEWAY) if template.leeways is None else template.leeways
    curves = with_knots(template.shapes.curves, KNOTS) if template.fine_curves is None else template.fine_curves
    times, offsets = readings.times, readings.offsets
    with one_blas_thread():
        fit = fit_known_shapes(
            readings, model.spectra[rows], replace(template.shapes, curves=curves), leeways, usual_noise
        )
        amounts, errors = amounts_and_errors(fit.signal, unit_profiles(fit.shapes, fit.parameters, times, offsets))
        if template.mixing_errors is not None:
            fit = replace(fit, mixing_errors=template.mixing_errors)
        uncertain = area_errors(fit, np.nansum(model.profiles, 1) * model.amounts).total * scan_times(times, offsets)
        misfit = misfits(fit.signal, template.noise_gain)[1]
        unexplained = tuple(leftovers(fit, slices, template.unit, _UNKNOWN))
    heights, apexes = tops(fit.elution, times, offsets)
    below, totals = amounts < DETECTED * errors, model.spectra.sum(0) * template.unit
    found = NewAreas(
        areas=integrate(fit.elution, times, offsets) * totals,
        area_errors=uncertain * totals,
        apex_times=np.where(below, np.nan, apexes + slices.origins[:, None]) / 60,
        heights=heights * totals,
        below_detection=below,
        misfit=misfit,
        poor_fit=poorly_fitting(misfit, float(np.nanmedian(model.diagnostics.sample_misfit))),
        unexplained=unexplained,
    )
    lost = unrecorded_cells(slices, model, 60 * model.times[:, 0])
    return emptied(found, lost, "areas", "area_errors", "apex_times", "heights", "below_detection")


def _readings(slices: Slices, model: Model | ModelCore, template: Template, rows: np.ndarray) -> Readings:
    """A model without a threshold was fitted to stored zeros as true ones, and its new samples must be too."""
    slices = replace(fill_saturated(slices), mz_span=(template.mz_span[0], template.mz_span[1]))
    lags = model.diagnostics.skew * (sweep_positions(slices) - template.sweep_reference)
    noise, count = Noise(template.noise_floor, template.noise_gain), len(slices.samples)
    usual = template.threshold
    thresholds = np.zeros(count) if usual is None else find_thresholds(slices.counts, usual)
    readings = as_readings(slices, lags, noise, np.ones(count), thresholds)
    floors = readings.channel_floors if template.channel_floors is None else template.channel_floors[rows]
    misfits = readings.channel_misfits + template.channel_variances[rows].astype(np.float32)
    return readings._replace(channel_floors=floors.astype(np.float32), channel_misfits=misfits)
