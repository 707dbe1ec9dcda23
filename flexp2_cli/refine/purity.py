"""The last word on the spectra: a small peak keeps none of what a large one above it strays by.

Each ion of a tall peak may lead, flatten or tail on its own, alike in all runs. The spectra are solved with those
deviations free. What a small peak then still holds of a large one's whole spectrum changes no fitted count if it is
given back, into the large one's profile. Only the large one's shape says how much belongs where, and it cannot tell
for a share that is within its own departures. Two compounds seldom have all their ions in common, so such a share is
taken to be none.
"""

from dataclasses import replace

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.mixing import held_shares
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.shape import SHIFT
from flexp2_cli.refine.signal import error_profiles, straying_spectra, weigh
from flexp2_cli.refine.spectra import levels_at_apexes, swamping
from flexp2_cli.tuning import FOOT, MODEL_ERROR, UNDECIDED

_STRAYING = 2.0  # model errors, as the prior's standard deviation; a wide one lets the data decide
_TALL = 3.0  # standard deviations of noise, by which a peak's top ion may stray
_LARGER = 1.5  # times the small one's signal, at the small one's apex
_SCATTER = 1.3  # the share is the least over the ions, and others hold this much more
_RIGID = 0.01  # departures below this share of the height are mostly noise, and leave little undecided
_ION_ERROR = 0.005  # of the large peak's ion: how well the small one's share of it is known, beside the noise
_SURE = 1.5  # standard errors, beyond which an ion is a compound's own
_CLEAR = 5.0  # standard errors, for an ion that was hardly measured
_USUAL_ION = 0.25  # of the top ion: the prior's standard deviation for any other
_ERROR_LEFT = 0.1  # the share of a tall peak's model error that its free deviations do not take up


def purified(fit: Fit) -> Fit:
    """A library says more of its target's ions than this can."""
    has_library = [id_ in fit.priors and fit.priors[id_].means.any() for id_ in fit.compounds.ids]
    is_free = fit.is_free & ~np.array(has_library, bool)
    return replace(_purified(replace(fit, is_free=is_free)), is_free=fit.is_free) if is_free.any() else fit


def _purified(fit: Fit) -> Fit:
    profiles, compounds = fit.band.dense(fit.elution), fit.compounds
    spectra, errors = _cleanest_spectra(fit, profiles)
    above, tallest, shares = levels_at_apexes(profiles), profiles.max(1) + 1e-30, np.zeros((fit.rank, fit.rank))
    departures = compounds.shape_errors**2 / (compounds.shape_errors + _RIGID)
    for r in np.flatnonzero(fit.is_free):
        for j in (j for j in np.argsort(-above[:, r]) if above[j, r] > _LARGER):
            doubts = np.hypot(errors[r], _ION_ERROR * above[j, r] * spectra[j])
            held = float(held_shares(spectra[[j]], spectra[[r]], doubts[None])[0][0])
            undecided = UNDECIDED * departures[j] * np.sqrt(above[j, r] * tallest[j] / tallest[r])
            is_foot = tallest[r] < FOOT * tallest[j]
            shares[j, r] = held if is_foot else held / (1 + (held / undecided) ** 4)
            spectra[r] = np.maximum(spectra[r] - _SCATTER * shares[j, r] * spectra[j], 0)
    elution = fit.elution + (shares @ profiles)[fit.band.compounds, fit.band.scans]
    departed = fit.band.ragged(elution - fit.curves.values)
    return replace(fit, compounds=replace(compounds, spectra=spectra.astype(np.float32)), departures=departed)


def _cleanest_spectra(fit: Fit, profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R x n each: the spectra, and their errors from the noise."""
    compounds, free, weighed = fit.compounds, np.flatnonzero(fit.is_free), weigh(fit)
    spectra, noise = compounds.spectra.astype(float), np.sqrt(fit.readings.floors.mean())
    tall = np.flatnonzero(MODEL_ERROR * profiles.max(1) * spectra.max(1) > _TALL * noise)
    shapes = np.vstack([profiles[free], *_deviations(fit, profiles, tall)]).astype(np.float32)
    rows, columns = np.nonzero(np.triu(np.abs(shapes) @ np.abs(shapes).T > 0))
    grams = np.zeros((spectra.shape[1], len(shapes), len(shapes)))
    grams[:, rows, columns] = grams[:, columns, rows] = weighed.weights.T @ (shapes[rows] * shapes[columns]).T
    pulls, count = (weighed.pulls.T @ shapes.T).astype(float), len(free)
    spreads = _STRAYING * compounds.model_errors[tall] * straying_spectra(fit)[tall].T + 1e-9
    diagonal = np.einsum("cii->ci", grams)[:, count:]
    diagonal[:] = diagonal * (1 + 1e-5) + np.tile(spreads**-2, 3)
    taken = np.linalg.solve(grams[:, count:, count:], grams[:, count:, :count]).mT  # n x free x deviations
    pulls = pulls[:, :count] - (taken @ pulls[:, count:, None])[:, :, 0]
    grams = grams[:, :count, :count] - taken @ grams[:, count:, :count]
    values, curvatures = np.ascontiguousarray(spectra[free].T), np.einsum("cii->ci", grams)
    cross, errors = pulls + (grams @ values[:, :, None])[:, :, 0], np.ones(spectra.shape)
    errors[free] = np.maximum(curvatures.T, 1e-30) ** -0.5
    solve_nonnegative(grams, cross, values)
    beyond = _beyond_doubt(grams, values)
    curvatures *= 1 + swamping(fit, profiles, values, errors[free].T, _ERROR_LEFT)
    curvatures += 1 / ((_USUAL_ION * beyond.max(0)) ** 2 + (3 * beyond) ** 2 + (1e-3 * values.max(0)) ** 2 + 1e-30)
    curvatures[_hardly_measured(fit, profiles[free]) & (values < _CLEAR * errors[free].T)] = 0
    solve_nonnegative(grams, cross, values)
    spectra[free] = values.T
    return spectra, errors


def _hardly_measured(fit: Fit, profiles: np.ndarray) -> np.ndarray:
    """n x those profiles: the instrument was set to that ion only on a flank, where noise passes for a large share."""
    is_unmeasured = (fit.readings.usable == 0) & (fit.readings.counts == 0)
    return profiles.sum(1) / 2 < (profiles @ is_unmeasured).T


def _beyond_doubt(grams: np.ndarray, values: np.ndarray) -> np.ndarray:
    """n x free: what is left of each entry without its error, when the channel's other entries are unknown too."""
    held = np.where(values[:, :, None] * values[:, None] > 0, grams, 0)
    np.einsum("cii->ci", held)[:] += 1e-6 * np.einsum("cii->ci", grams) + (values == 0) + 1e-30
    variances = np.abs(np.einsum("cii->ci", np.linalg.inv(held))) * (values > 0)
    return np.sqrt(np.maximum(values**2 - _SURE**2 * variances, 0))


def _deviations(fit: Fit, profiles: np.ndarray, tall: np.ndarray) -> list[np.ndarray]:
    """Tall peaks x N each, and about as tall as they are: how an ion differs when it leads, flattens or tails."""
    own = profiles[tall]
    model_errors = fit.compounds.model_errors
    slopes = fit.band.dense(fit.curves.slopes[:, SHIFT])[tall]
    tallest = own.max(1, keepdims=True, initial=0)
    tails = fit.band.dense(error_profiles(fit, model_errors))[tall] / model_errors[tall, None] - own
    return [
        slopes * tallest / (np.abs(slopes).max(1, keepdims=True, initial=0) + 1e-30),
        own * (own / tallest - 0.5),
        tails,
    ]
