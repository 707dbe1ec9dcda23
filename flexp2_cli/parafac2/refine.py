"""Shape refinement: from free profiles to profiles that share one shape per compound."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.curves import HEIGHT, Curves, evaluate
from flexp2_cli.parafac2.data import lengths_or_one, per_scan, per_slice
from flexp2_cli.parafac2.departures import learn_departures, spread, usual_variances, weigh_evidence
from flexp2_cli.parafac2.first_shapes import first_shapes, looks_like_peak
from flexp2_cli.parafac2.readings import Readings, Weights, fitted_counts, solve_nonnegative
from flexp2_cli.parafac2.shape_priors import learn_variances
from flexp2_cli.parafac2.shape_step import take_step
from flexp2_cli.parafac2.shared_step import SharedStep, SpectraBounds
from flexp2_cli.records.shapes import Shapes

_CHANNELS = 64  # the shapes are learnt from this many; the others follow at the end
_SETTLING = 3  # iterations after which the first guess of the shapes is checked
_TOLERANCE = 4e-3  # change of a component's areas in one iteration


@dataclass(frozen=True)
class Refined:
    spectra: np.ndarray  # n x R, unit columns
    elution: np.ndarray  # N x R, counts
    shapes: Shapes
    mixing_errors: np.ndarray  # R x R: how much of profile j may be in profile i, as a standard error
    settled: np.ndarray  # R, bool: its areas had stopped changing
    channel_variances: np.ndarray  # n

    @property
    def converged(self) -> bool:
        return bool(self.settled.all())


@dataclass
class ShapeFit:
    """The unknowns of one refinement, and the steps that improve them."""

    weights: Weights
    spectra: np.ndarray  # n x R
    elution: np.ndarray  # N x R
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4

    def __post_init__(self) -> None:
        self.offsets = self.weights.readings.offsets
        self.curves: Curves = evaluate(self.shapes, self.parameters, self.weights.readings.times, self.offsets)
        self.departure_variances = usual_variances(self.shapes, self.parameters)
        self.last_shared: SharedStep | None = None

    def update_spectra(self) -> SpectraBounds:
        self.weights.update(self.spectra, self.elution)
        self.spectra, grams = best_spectra(self.weights, self.spectra, self.elution)
        inverse = np.linalg.inv(grams + 1e-30 * np.eye(grams.shape[1]))
        return SpectraBounds(self.spectra, 1 / np.einsum("cii->ci", inverse))

    def update_profiles(self, bounds: SpectraBounds | None) -> None:
        """With `bounds`, also learn all that the samples share. Without, each sample is fitted on its own."""
        self.weights.update(self.spectra, self.elution)
        grams, cross = self.weights.scan_equations(self.spectra, self.elution)
        spreads = spread(self.shapes, self.curves)
        evidence = weigh_evidence(grams, cross, self.curves.values, self._variances(spreads))
        step = take_step(self.weights.readings, self.shapes, self.parameters, self.curves, evidence, bounds)
        self.shapes, self.parameters, self.curves = step.shapes, step.parameters, step.curves
        if bounds:
            self.shapes = learn_variances(self.shapes, self.parameters, step.covariances)
            self.spectra, self.last_shared = self.spectra @ step.mixing, step.shared
            grams, cross = _mix(grams, step.mixing), cross @ step.mixing
        spreads = spread(self.shapes, self.curves)
        variances = self._variances(spreads)
        evidence = weigh_evidence(grams, cross, self.curves.values, variances)
        self.shapes, self.departure_variances = learn_departures(
            self.shapes, self.parameters, evidence, spreads, variances, self.offsets, pool=bounds is not None
        )
        self.elution = self.curves.values + evidence.departures

    def _variances(self, spreads: np.ndarray) -> np.ndarray:
        return spreads * per_scan(self.departure_variances, self.offsets)

    def areas(self) -> np.ndarray:
        return per_slice(self.elution, self.offsets) * self.spectra.sum(0)


def _mix(grams: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    return (grams.reshape(len(grams), -1) @ np.kron(mixing, mixing)).reshape(grams.shape)


def best_spectra(weights: Weights, spectra: np.ndarray, elution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted nonnegative least squares for each channel. Also returns its normal matrices."""
    grams, cross = weights.channel_equations(spectra, elution)
    improved = np.ascontiguousarray(np.maximum(spectra, 0))
    solve_nonnegative(grams, cross, improved)
    return improved, grams


def refine(readings: Readings, spectra: np.ndarray, elution: np.ndarray, iterations: int) -> Refined:
    """Refine any nonnegative `elution @ spectra.T` of the readings."""
    chosen = _informative_channels(readings, spectra, elution)
    weights = Weights(readings.channels(chosen))
    weights.update(spectra[chosen], elution)
    fit = _begin(weights, spectra[chosen], elution)
    for iteration in range(iterations):
        if iteration == _SETTLING and _has_outgrown_its_guess(fit):
            fit = _begin(weights, fit.spectra, fit.elution)
        before = fit.areas()
        fit.update_profiles(fit.update_spectra())
        settled = _settled(before, fit.areas()) | ~fit.shapes.is_peak
        if iteration >= _SETTLING and settled.all():
            break
    spectra = spectra.copy()
    spectra[chosen] = fit.spectra
    return _finish(readings, chosen, spectra, fit, settled)


def _begin(weights: Weights, spectra: np.ndarray, elution: np.ndarray) -> ShapeFit:
    times, offsets = weights.readings.times, weights.readings.offsets
    return ShapeFit(
        weights, spectra, elution, *first_shapes(elution, times, offsets, looks_like_peak(elution, offsets))
    )


def _has_outgrown_its_guess(fit: ShapeFit) -> bool:
    old, new = fit.shapes, _begin(fit.weights, fit.spectra, fit.elution).shapes
    moved = (np.abs(new.centres - old.centres) > 0.7 * old.widths) | (np.abs(np.log(new.widths / old.widths)) > 0.3)
    return bool(np.any((new.is_peak != old.is_peak) | (moved & new.is_peak)))


def _settled(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Small components get more slack: their areas are less certain anyway."""
    sizes = np.abs(after).sum(0)
    return np.abs(after - before).sum(0) <= _TOLERANCE * np.maximum(sizes, np.sqrt(sizes * sizes.max()) * 0.3)


def _informative_channels(readings: Readings, spectra: np.ndarray, elution: np.ndarray) -> np.ndarray:
    """Those that say most about any one component."""
    noise = readings.variances(fitted_counts(spectra, elution))
    information = ((readings.usable / noise).T @ (elution**2).astype(np.float32)) * spectra**2
    shares = information / (information.sum(0) + 1e-300)
    return np.sort(np.argsort(-shares.max(1), kind="stable")[: max(_CHANNELS, 12 * spectra.shape[1])])


def _finish(readings: Readings, chosen: np.ndarray, spectra: np.ndarray, fit: ShapeFit, settled: np.ndarray) -> Refined:
    """Fit every channel to the profiles, and scale the spectra to unit length."""
    elution = np.maximum(fit.elution, 0)
    weights = Weights(readings)
    weights.channel_variances[chosen] = fit.weights.channel_variances
    for _ in range(2):
        weights.update(spectra, elution)
        spectra, _ = best_spectra(weights, spectra, elution)
    lengths = lengths_or_one(spectra, 0)[0]
    heights = np.maximum(fit.shapes.typical_heights, np.quantile(fit.parameters[:, :, HEIGHT], 0.75, axis=0))
    shapes = replace(fit.shapes, typical_heights=heights * lengths)
    assert fit.last_shared
    errors = fit.last_shared.mixing_errors(len(lengths)) * lengths[:, None] / lengths
    return Refined(spectra / lengths, elution * lengths, shapes, errors, settled, weights.channel_variances)
