"""Fit new samples with spectra and shapes that are already known."""

import numpy as np

from flexp2_cli.parafac2.curves import HEIGHT, SHIFT, evaluate
from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.parafac2.readings import Weights, solve_nonnegative
from flexp2_cli.parafac2.refine import ShapeFit
from flexp2_cli.records.shapes import Shapes

_ITERATIONS = 6  # fixed, so that a sample's result does not depend on the others
_SHIFTS = np.linspace(-1, 1, 17)


def fit_known_shapes(weights: Weights, spectra: np.ndarray, shapes: Shapes) -> ShapeFit:
    readings = weights.readings
    elution = np.zeros((len(readings.times), spectra.shape[1]))
    for _ in range(2):
        weights.update(spectra, elution)
        grams, cross = weights.scan_equations(spectra, elution)
        solve_nonnegative(grams, cross, elution)
    fit = ShapeFit(weights, spectra, elution, shapes, _best_common_shift(weights, grams, cross, shapes))
    fit.departure_variances = fit.departure_variances + (0.05 * fit.parameters[:, :, HEIGHT]) ** 2
    for _ in range(_ITERATIONS):
        fit.update_profiles(None)
    return fit


def _best_common_shift(weights: Weights, grams: np.ndarray, cross: np.ndarray, shapes: Shapes) -> np.ndarray:
    """Parameters to start from: of all shifts of a whole sample, the one that explains most, and its heights."""
    times, offsets = weights.readings.times, weights.readings.offsets
    size = (len(offsets) - 1, len(shapes.is_peak))
    best, most = np.zeros((*size, 4)), np.full(size[0], -np.inf)
    width = np.median(shapes.widths[shapes.is_peak]) if shapes.is_peak.any() else 0.0
    reach = max(5 * width, 3 * np.sqrt(shapes.common_variances[0])) if width else 0.0
    for step in _SHIFTS if reach else [0.0]:
        trial, heights = np.zeros((*size, 4)), np.zeros(size)
        trial[:, shapes.is_peak, SHIFT] = step * reach
        unit = evaluate(shapes, trial, times, offsets).slopes[:, :, HEIGHT]
        seen = per_slice(unit * cross, offsets)
        solve_nonnegative(per_slice(grams * unit[:, :, None] * unit[:, None], offsets), seen, heights)
        trial[:, :, HEIGHT] = heights
        # A far shift has to be clearly better: by chance, some shift always fits noise best.
        explained = (heights * seen).sum(1) - 16 * step**2
        best[explained > most], most = trial[explained > most], np.maximum(most, explained)
    return best
