"""Fit new samples with spectra and shapes that are already known. No sample's result depends on the others."""

from dataclasses import replace

import numpy as np

from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import HEIGHT, SHIFT, find_band, unit_profiles
from flexp2_cli.refine.departures import usual_variances
from flexp2_cli.refine.detector import learn_noise
from flexp2_cli.refine.fit import update_profiles
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.signal import Signal
from flexp2_cli.refine.weights import scan_equations

_ITERATIONS = 8  # fixed, so that it makes no difference which samples are fitted together
_LEARNING_NOISE = 3  # the iteration at which the residual is mostly noise
_SHIFTS = np.linspace(-1, 1, 17)  # of the farthest one
_FARTHEST = 5, 3  # peak widths, or standard deviations of the stored samples' shifts, whichever is more
_FAR_PRICE = 16  # chi-square, for the farthest shift
_FIRST_DEPARTURES = 0.05  # of the height: a first guess is further from its shape than the stored samples ended


def fit_known_shapes(
    readings: Readings,
    spectra: np.ndarray,
    shapes: Shapes,
    leeways: np.ndarray,
    usual_noise: tuple[float, float] | None,
) -> ShapeFit:
    """With the `usual_noise` (floor and gain), each sample's own is learnt."""
    elution, everywhere = np.zeros((len(readings.times), spectra.shape[1])), np.ones((spectra.shape[1],) * 2, bool)
    for _ in range(2):
        equations = scan_equations(Signal(readings, spectra, elution, shapes.is_peak), everywhere)
        grams = np.ascontiguousarray(equations.grams())
        cross = equations.pulls + np.einsum("tij,tj->ti", grams, elution)
        solve_nonnegative(grams, cross, elution)
    parameters = _best_common_shift(readings, grams, cross, shapes)
    variances = usual_variances(shapes, parameters) + (_FIRST_DEPARTURES * parameters[:, :, HEIGHT]) ** 2
    fit = ShapeFit(readings, spectra, elution, shapes, parameters, variances, leeways, everywhere[0], 0.0 * everywhere)
    for iteration in range(_ITERATIONS):
        if usual_noise and iteration == _LEARNING_NOISE:
            fit = replace(fit, readings=learn_noise(fit.signal, usual_noise))
        if usual_noise and iteration >= _LEARNING_NOISE:
            fit = fit.reweighted(readings.channel_misfits)
        band = find_band(shapes, fit.parameters, readings.times, readings.offsets)
        fit = update_profiles(fit.within(band), band, None)[0]
    return replace(fit, elution=np.maximum(fit.elution, 0))


def _best_common_shift(readings: Readings, grams: np.ndarray, cross: np.ndarray, shapes: Shapes) -> np.ndarray:
    """Parameters to start from: of all shifts of a whole sample, the one that explains most, and its heights."""
    times, offsets = readings.times, readings.offsets
    size = (len(offsets) - 1, len(shapes.is_peak))
    best, most = np.zeros((*size, 4)), np.full(size[0], -np.inf)
    width = np.median(shapes.widths[shapes.is_peak]) if shapes.is_peak.any() else 0.0
    reach = max(_FARTHEST[0] * width, _FARTHEST[1] * np.sqrt(shapes.common_variances[0])) if width else 0.0
    for step in _SHIFTS if reach else [0.0]:
        trial, heights = np.zeros((*size, 4)), np.zeros(size)
        trial[:, shapes.is_peak, SHIFT] = step * reach
        unit = unit_profiles(shapes, trial, times, offsets)
        seen = per_slice(unit * cross, offsets)
        solve_nonnegative(per_slice(grams * unit[:, :, None] * unit[:, None], offsets), seen, heights)
        trial[:, :, HEIGHT] = heights
        # A far shift has to be clearly better: by chance, some shift always fits noise best.
        explained = (heights * seen).sum(1) - _FAR_PRICE * step**2
        best[explained > most], most = trial[explained > most], np.maximum(most, explained)
    return best
