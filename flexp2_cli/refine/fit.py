"""The iteration that improves a `ShapeFit`."""

from dataclasses import replace

import numpy as np

from flexp2_cli.parafac2.data import lengths_or_one
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import HEIGHT, Band, evaluate, find_band
from flexp2_cli.refine.departures import depart, learn_departures, weigh_evidence
from flexp2_cli.refine.first_shapes import RARE
from flexp2_cli.refine.leeways import measure_leeways
from flexp2_cli.refine.mixing import plan_mixing
from flexp2_cli.refine.purity import purest_mixing
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.shape_priors import learn_variances, recentred
from flexp2_cli.refine.shape_step import Point, Step, take_step
from flexp2_cli.refine.spectra import Spectra, best_spectra, cleanest_spectra
from flexp2_cli.refine.weights import scan_equations, weigh

_CHANNELS = 48, 8  # the shapes are learnt from this many, and this many more for each component
_TOLERANCE = 4e-3  # change of a component's areas in one iteration
_SAMPLE_ITERATIONS = 8
_WEAK = 1e4  # chi-square; a curve that is 5% off then costs less than the evidence for one compound
_FEW = 0.01  # of all heights, which may be left moving
_FASTEST_FALL = 0.3  # of a typical height in one iteration; the priors that hang on it must not collapse
_FAINTEST = 0.5  # standard deviations of noise, over all ions: where a peak ends in the sample that has most of it


def refine(fit: ShapeFit, iterations: int, each_sample: bool = False, hasty: bool = False) -> ShapeFit:
    """Improve everything until the summed areas settle, or those of `each_sample`. Spectra get unit length.

    A `hasty` refinement leaves the curves of weak peaks as they are, which halves the shared unknowns.
    """
    if not fit.rank:
        return fit
    chosen = _informative_channels(fit)
    lean = replace(fit, readings=fit.readings.channels(chosen), spectra=fit.spectra[chosen])
    for _ in range(iterations):
        lean, step = _iterate(lean, hasty)
        if lean.settled.all():
            break
    if each_sample:
        lean = _settle_samples(lean)
    spectra = fit.spectra.copy()
    spectra[chosen] = lean.spectra
    whole = replace(lean, readings=fit.readings, spectra=spectra, elution=np.maximum(lean.elution, 0))
    return _normalised(_with_final_spectra(whole, step.mixing_errors()))


def _with_final_spectra(fit: ShapeFit, errors: np.ndarray) -> ShapeFit:
    """On all channels, with the leeways measured, and as pure as the `errors` of the mixing (R x R) allow."""
    overlaps = fit.elution.T @ fit.elution + np.eye(fit.rank) > 0
    fit = fit.reweighted()
    fit = replace(fit, spectra=best_spectra(fit.signal, overlaps).values)
    fit = replace(fit.reweighted(), leeways=measure_leeways(fit.signal))
    best = cleanest_spectra(fit.signal)
    fit = replace(fit, spectra=best.values)
    shares = purest_mixing(best, fit.elution, fit.shapes, errors)
    spectra, elution = np.maximum(fit.spectra - fit.spectra @ shares, 0), fit.elution + fit.elution @ shares.T
    return replace(fit, spectra=spectra, elution=elution, mixing_errors=errors)


def _iterate(fit: ShapeFit, hasty: bool) -> tuple[ShapeFit, Step]:
    before, band = fit.areas(), _band(fit, _faintest(fit))
    fit = fit.within(band).reweighted()
    fit, step = update_profiles(fit, band, best_spectra(fit.signal, band.overlaps()), hasty)
    noise = step.height_errors().sum(0) / (fit.parameters[:, :, HEIGHT].sum(0) + 1e-30)
    return replace(fit, settled=_settled(before, fit.areas(), noise) | ~fit.shapes.is_peak), step


def _settle_samples(fit: ShapeFit) -> ShapeFit:
    """A weak sample adds little to the sums, and is slow to rise out of the threshold."""
    fit = fit.reweighted()
    moving, usual_misfits, faintest = (
        np.arange(len(fit.parameters)),
        fit.readings.channel_misfits.max(0),
        _faintest(fit),
    )
    for _ in range(_SAMPLE_ITERATIONS):
        some = fit.samples(moving)
        band, before = _band(some, faintest), some.parameters[:, :, HEIGHT]
        some, step = update_profiles(some.within(band).reweighted(usual_misfits), band, None)
        fit, slack = fit.with_samples(moving, some), np.maximum(step.height_errors() / 3, _TOLERANCE * before)
        moved = (np.abs(some.parameters[:, :, HEIGHT] - before) > slack) & fit.shapes.is_peak
        moving = moving[moved.any(1)]
        if moved.sum() < _FEW * len(fit.parameters) * fit.rank:
            break
    return fit


def update_profiles(fit: ShapeFit, band: Band, spectra: Spectra | None, hasty: bool = False) -> tuple[ShapeFit, Step]:
    """With new `spectra`, also learn all that the samples share. Without, each sample is fitted on its own."""
    readings, variances, offsets = fit.readings, fit.departure_variances, fit.readings.offsets
    signal = fit.signal.with_spectra(spectra.values) if spectra else fit.signal
    equations = scan_equations(signal, band.overlaps())
    curves = evaluate(fit.shapes, fit.parameters, band, readings.times, offsets)
    evidence = weigh_evidence(equations, fit.elution, curves, band, fit.shapes.is_peak, variances, offsets)
    mixing = plan_mixing(spectra, fit.elution, band, equations, fit.shapes.typical_heights) if spectra else None
    start = Point(readings, fit.shapes, fit.parameters, band.unpacked(curves.values), band, curves, evidence)
    bends = fit.shapes.is_peak & (start.strengths() > _WEAK if hasty else True)
    step = take_step(start, mixing, bends)
    elution, sums = depart(step.values, step.evidence, band, variances, offsets)
    shapes, parameters = step.shapes, step.parameters
    if spectra:
        shapes, parameters = recentred(shapes, parameters)
        shapes = _with_typical_heights(learn_variances(shapes, parameters, step.covariances), parameters)
    shapes, variances = learn_departures(shapes, parameters, sums, pool=spectra is not None)
    mixed = signal.spectra + signal.spectra @ step.mixing
    moved = replace(fit, spectra=mixed, elution=elution, shapes=shapes, parameters=parameters)
    return replace(moved, departure_variances=variances), step


def _with_typical_heights(shapes: Shapes, parameters: np.ndarray) -> Shapes:
    heights = np.sort(parameters[:, :, HEIGHT], axis=0)
    typical = np.maximum(heights[3 * len(heights) // 4], RARE * heights[-1])
    return replace(shapes, typical_heights=np.maximum(typical, _FASTEST_FALL * shapes.typical_heights))


def _faintest(fit: ShapeFit) -> np.ndarray:
    """R: the value of each curve below which no sample shows it."""
    tallest = fit.parameters[:, :, HEIGHT].max(0) * np.linalg.norm(fit.spectra, axis=0)
    return _FAINTEST * np.sqrt(fit.readings.floors.mean()) / (tallest + 1e-30)


def _band(fit: ShapeFit, faintest: np.ndarray) -> Band:
    return find_band(fit.shapes, fit.parameters, fit.readings.times, fit.readings.offsets, faintest)


def _settled(before: np.ndarray, after: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Small components get more slack, and none need settle far within its relative `noise`."""
    sizes = np.abs(after).sum(0) + 1e-300
    slack = np.maximum(_TOLERANCE * np.sqrt(sizes.max() / sizes), noise / 2)
    return np.abs(after - before).sum(0) <= slack * sizes


def _informative_channels(fit: ShapeFit) -> np.ndarray:
    """Those that say most about any one component."""
    most = _CHANNELS[0] + _CHANNELS[1] * fit.rank
    if len(fit.spectra) <= most:
        return np.arange(len(fit.spectra))
    precisions = weigh(fit.signal)[0].T @ (fit.elution**2).astype(np.float32)  # n x R, of the spectra's entries
    information = precisions * fit.spectra**2
    shares = information / (information.sum(0) + 1e-300)
    return np.sort(np.argsort(-shares.max(1), kind="stable")[:most])


def _normalised(fit: ShapeFit) -> ShapeFit:
    lengths, parameters = lengths_or_one(fit.spectra, 0)[0], fit.parameters.copy()
    parameters[:, :, HEIGHT] *= lengths
    parameters[:, ~fit.shapes.is_peak, HEIGHT + 1 :] *= lengths[~fit.shapes.is_peak, None]
    return replace(
        fit,
        spectra=fit.spectra / lengths,
        elution=fit.elution * lengths,
        shapes=replace(fit.shapes, typical_heights=fit.shapes.typical_heights * lengths),
        parameters=parameters,
        departure_variances=fit.departure_variances * lengths**2,
        mixing_errors=fit.mixing_errors * lengths[:, None] / lengths,
    )
