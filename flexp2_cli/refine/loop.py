"""The iteration towards the most probable `Fit` (equations 1 to 6). It learns the free compounds, and measures all."""

from dataclasses import replace

import numpy as np

from flexp2_cli.refine.background import better_background
from flexp2_cli.refine.departures import learn_shape_errors, most_likely_departures, scan_equations
from flexp2_cli.refine.families import with_shared_deviations
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.mixing import Mixing, plan_mixing
from flexp2_cli.refine.priors import learn_spreads, learn_trends, nearness
from flexp2_cli.refine.shape import HEIGHT, LEAN, LEAST_REACH, MOST_REACH, SHIFT, STRETCH, extents
from flexp2_cli.refine.signal import weigh
from flexp2_cli.refine.spectra import best_spectra
from flexp2_cli.refine.step import take_step
from flexp2_cli.tuning import BACKGROUND_ERROR

_TOLERANCE = 3e-3  # change of a compound's heights in one iteration
_CLEAR = 10.0  # standard errors, at which a run counts half for a compound's time
_FAINTEST = 1.0  # standard deviations of noise: where a peak ends, in the run that has most of it


def refine(fit: Fit, iterations: int, learns: bool = True, keeps_spectra: bool = False) -> Fit:
    """Until the heights settle. Unless it `learns`, the free compounds are held too."""
    if not fit.rank:
        for _ in range(min(iterations, 3)):
            weighed = weigh(fit)
            fit = replace(fit, background=better_background(fit.background, fit.readings, weighed))
        return fit
    is_free, near = fit.is_free, nearness(fit.compounds.times, fit.compounds.times, fit.instrument)
    fit = fit if learns else replace(fit, is_free=np.zeros(fit.rank, bool))
    for _ in range(iterations):
        mixing = Mixing.none(fit.rank) if fit.is_free.any() else None
        if mixing and not keeps_spectra:
            fit, mixing = _update_spectra(fit)
        fit, is_settled = _update_profiles(fit, mixing, near)
        fit = _standardised(fit) if mixing else fit
        if is_settled:
            break
    return fit if learns else replace(fit, is_free=is_free)


def _update_spectra(fit: Fit) -> tuple[Fit, Mixing]:
    profiles = fit.band.dense(fit.elution)
    spectra = best_spectra(fit, profiles, weigh(fit))
    compounds = replace(fit.compounds, spectra=spectra.values.astype(np.float32))
    return fit.with_same_profiles(compounds=compounds), plan_mixing(profiles, spectra, fit.is_free)


def _update_profiles(fit: Fit, mixing: Mixing | None, near: np.ndarray) -> tuple[Fit, bool]:
    weighed = weigh(fit)
    equations = scan_equations(fit, weighed)
    step = take_step(fit, equations, mixing)
    departures = most_likely_departures(step.values, step.pulls, equations, fit.band)
    usual_errors, shape_errors = learn_shape_errors(fit, step.pulls, equations)
    moved = replace(step.fit, trends=learn_trends(step.fit, near, step.precision, step.known))
    moved = with_shared_deviations(moved, step.precision)
    moved = _centred(moved, step.precision[:, :, 0] * _clarity(moved, step.height_errors)) if mixing else moved
    moved = replace(
        moved,
        compounds=replace(moved.compounds, shape_errors=usual_errors, spreads=learn_spreads(moved, step.known)),
        background=better_background(fit.background, fit.readings, weighed),
        shape_errors=shape_errors,
        departures=fit.band.ragged(departures),
    )
    changes = np.abs(
        moved.heights * moved.compounds.spectra.sum(1) / (fit.compounds.spectra.sum(1) + 1e-30) - fit.heights
    )
    # A run that lacks a compound's scans leaves its height open, which must not excuse the others.
    slack = np.maximum(_TOLERANCE * fit.heights, step.height_errors / 2) * (fit.band.stops > fit.band.firsts)
    return moved, bool((changes.sum(0) <= slack.sum(0)).all())


def _clarity(fit: Fit, height_errors: np.ndarray) -> np.ndarray:
    """K x R, from 0 to 1. What a run without the compound fits there is noise."""
    return fit.heights**2 / (fit.heights**2 + (_CLEAR * height_errors) ** 2)


def _centred(fit: Fit, weights: np.ndarray) -> Fit:
    """The same profiles, with each free compound's time amid those of its runs.

    A step does little for one that is far off, since the distance passes for a large spread.
    """
    weights, parameters = weights * fit.is_free, fit.parameters.copy()
    deviations = (parameters - fit.trends)[:, :, SHIFT]
    means = (weights * deviations).sum(0) / (weights.sum(0) + fit.compounds.spreads[:, 0] ** -2)
    parameters[:, :, SHIFT] -= means
    return replace(fit, compounds=replace(fit.compounds, times=fit.compounds.times + means), parameters=parameters)


def _standardised(fit: Fit) -> Fit:
    """The same profiles, with spectra of unit length, and with no trend that all runs share."""
    compounds, parameters, trends, free = fit.compounds, fit.parameters.copy(), fit.trends.copy(), fit.is_free
    lengths = np.linalg.norm(compounds.spectra, axis=1) * free + ~free
    parameters[:, :, HEIGHT] *= lengths
    means = trends.mean(0) * free[:, None]
    means[:, LEAN] = 0  # a compound has no lean of its own to take it up
    spectra = (compounds.spectra / np.maximum(lengths, 1e-30)[:, None]).astype(np.float32)
    level, readings = np.maximum(fit.background.mean(0), 0), fit.readings
    noise = readings.floors.mean() + readings.gains.mean() * level + (BACKGROUND_ERROR * level) ** 2
    clearness = parameters[:, :, HEIGHT].max(0) * np.sqrt(spectra**2 @ (1 / noise)) / _FAINTEST
    reaches = np.clip(np.sqrt(2 * np.log(np.maximum(clearness, 1))), LEAST_REACH, MOST_REACH)
    compounds = replace(
        compounds,
        spectra=spectra,
        times=compounds.times + means[:, SHIFT],
        widths=compounds.widths * np.exp(means[:, STRETCH]),
        ends=np.where(free[:, None], extents(compounds.flanks, reaches), compounds.ends),
    )
    departures = fit.departures
    scaled = departures.values * np.repeat(
        np.tile(lengths, len(parameters)), (departures.stops - departures.firsts).ravel()
    )
    return replace(
        fit,
        compounds=compounds,
        parameters=parameters - means,
        trends=trends - means,
        departures=departures._replace(values=scaled),
    )
