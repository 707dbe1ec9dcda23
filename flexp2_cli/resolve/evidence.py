"""The one test of whether a component is a compound: a likelihood ratio (equation 7).

Take the component away, and let its neighbours do all that they may do anyway: take up its ions into their spectra,
and take up its signal into their profiles, so long as each keeps one top. The evidence is the chi-square of what they
cannot cover. Its unit is the noise plus the model error of all that elutes there, so an ion on which the neighbours
are silent counts in full, and one of theirs little.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.background import share_of_background
from flexp2_cli.refine.departures import with_one_top
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.signal import SCANS_PER_WIDTH, straying_spectra, weigh_for_test
from flexp2_cli.refine.spectra import IonEquations, ion_equations
from flexp2_cli.resolve.systematic import out_of_step, parts_of_others, systematic_errors
from flexp2_cli.tuning import BY_CHANCE, ION_PRECISION, MODEL_ERROR, ROGUE, RUN_TO_RUN

_TAKEN_ERROR = 0.5  # ions that a neighbour would take up stray this much as its own do
_RUNS_TO_DOUBLE_NOISE = 20  # each run's height and shift can be fitted to noise too
_ALL_ELSE = 0.5  # of the other signal at a compound's apex: how wrong that could be at the worst
_ONE_APEX = 0.6  # widths
_ALIKE = 0.7  # cosine between spectra
_BROAD = 1.5  # a power above 1, as a real background bends more than its broken line


class Verdicts(NamedTuple):
    evidence: np.ndarray  # R
    alone: np.ndarray  # R: the evidence, if no neighbour's profile could change
    absorbed: np.ndarray  # R x R: how much of the row's profile the column's would take up
    under: np.ndarray  # R x R: how much of the row's spectrum the column's would take up
    likeness: np.ndarray  # R x R, the cosines between the profiles
    rivals: np.ndarray  # R x R: how far the column can stand in for the row, in profile or spectrum; 0 to 1


def beyond_chance(squares: np.ndarray) -> np.ndarray:
    """The chi-square of an ion, less what chance gives, and growing ever slower."""
    return np.maximum(ROGUE * np.log((ROGUE + squares) / (ROGUE + BY_CHANCE)), 0)


def judge(fit: Fit) -> Verdicts:
    """Test every compound."""
    weighed = weigh_for_test(fit, fit.compounds.model_errors)
    profiles, amounts = fit.band.dense(fit.elution), fit.band.sums(fit.elution)
    products, is_other = profiles @ profiles.T, fit.band.overlaps() & ~np.eye(fit.rank, dtype=bool)
    lengths = np.sqrt(np.diag(products)) + 1e-100
    under = _shares(np.tile(products, (fit.rank, 1, 1)), products, is_other)  # [r, j]: the part of r that j has
    distinct = np.linalg.norm(profiles - under @ profiles, axis=1) + 1e-6 * lengths
    values, precisions = _intensities(ion_equations(fit, weighed), fit.compounds.spectra, (distinct / lengths) ** 2)
    precisions /= _inflation(fit, profiles, amounts)[:, None]

    in_step = 1 - np.minimum(out_of_step(amounts, amounts @ under.T) * lengths / distinct, 1)[:, None] ** 2
    room = systematic_errors(fit, profiles, amounts) / distinct[:, None]
    systematic = (
        room @ straying_spectra(fit) + _TAKEN_ERROR * (room * np.minimum(under, 1)).sum(1, keepdims=True) * values
    )
    precisions *= 1 - in_step + in_step / (1 + in_step * precisions * systematic**2)
    precisions /= 1 + precisions * (ION_PRECISION * values.max(1, keepdims=True)) ** 2

    # The neighbours' profiles take up shares of its own, and bring their spectra along: first free, then at a price.
    theirs = fit.compounds.spectra.astype(float)
    grams, cross = (precisions[:, None] * theirs) @ theirs.T, (precisions * values) @ theirs.T
    firmness = np.einsum("rjj->rj", grams)
    prices = _prices(fit, profiles, weighed.weights, _shares(grams, cross, is_other), firmness)
    firmness += prices
    absorbed = _shares(grams, cross, is_other)
    # At one apex, ions in somewhat other ratios may be the same compound in another run, or at another load.
    apart = (fit.compounds.times[:, None] - fit.compounds.times) / (_ONE_APEX * fit.compounds.widths)
    varying = RUN_TO_RUN * (absorbed * np.exp(-(apart**2))) @ theirs
    squares = precisions * (values - absorbed @ theirs) ** 2 / (1 + precisions * varying**2)
    uncovered = theirs - absorbed @ theirs - 3 * varying
    evidence = beyond_chance(squares).sum(1) + (prices * absorbed**2).sum(1)
    # Each half of one compound is plain to see, so only the larger may pass for that.
    is_half = ((np.abs(apart) < 1) & (theirs @ theirs.T > _ALIKE) & (lengths[:, None] < lengths)).any(1)
    evidence = np.maximum(evidence, _plain_to_see(fit, weighed.fitted, profiles, uncovered) * ~is_half)
    for r, larger in parts_of_others(fit, products, amounts):
        evidence[r], absorbed[r] = 0.0, (theirs @ theirs[r]) * (np.arange(fit.rank) == larger)
    rivals = np.maximum(under * products / lengths[:, None] ** 2, absorbed * (theirs @ theirs.T))
    return Verdicts(
        evidence,
        beyond_chance(precisions * values**2).sum(1),
        absorbed,
        under,
        products / np.outer(lengths, lengths),
        rivals,
    )


def _plain_to_see(fit: Fit, fitted: np.ndarray, profiles: np.ndarray, uncovered: np.ndarray) -> np.ndarray:
    """R: the evidence of its highest scan alone, if a good part of all else there could be wrong.

    A peak that towers over its surroundings is thus never lost for fitting badly.
    """
    readings, scans = fit.readings, profiles.argmax(1)
    runs, heights = np.searchsorted(readings.offsets, scans, "right") - 1, profiles.max(1, keepdims=True)
    own = heights * fit.compounds.spectra
    others, seen = np.maximum(fitted[scans] - own, 0), np.minimum(heights * uncovered, readings.counts[scans])
    noise = readings.floors[runs, None] + readings.channel_floors + readings.gains[runs, None] * (own + others)
    return beyond_chance(np.maximum(seen, 0) ** 2 / (noise + (_ALL_ELSE * others) ** 2)).sum(1) / 2


def _shares(grams: np.ndarray, cross: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
    """R x R: a problem of nonnegative least squares for each compound."""
    grams, values = grams.copy(), np.zeros(cross.shape)
    np.einsum("rjj->rj", grams)[~is_allowed] = 0
    scales = 1e6 / (np.abs(cross).max(1) + 1e-100)  # the solver's tolerance is absolute
    solve_nonnegative(grams * scales[:, None, None], cross * scales[:, None], values)
    return values


def _intensities(equations: IonEquations, spectra: np.ndarray, distinct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R x n each: the spectra under the test's weights, and their precisions when the neighbours' are free too."""
    cross, values = equations.cross(spectra), np.ascontiguousarray(spectra.T, float)
    solve_nonnegative(equations.grams, cross, values)
    precisions = equations.curvatures * distinct
    ions, owners = np.nonzero(equations.curvatures * values**2 > BY_CHANCE)
    grams, without = equations.grams[ions], values[ions]
    grams[np.arange(len(ions)), owners, owners] = 0
    solve_nonnegative(grams, cross[ions], without)
    grams, changes = equations.grams[ions], without - values[ions]
    rises = (changes * ((grams @ (without + values[ions])[:, :, None])[:, :, 0] - 2 * cross[ions])).sum(1)
    precisions[ions, owners] = np.maximum(rises, 0) / values[ions, owners] ** 2
    return values.T, precisions.T


def _inflation(fit: Fit, profiles: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """R: of the variances, for what else could be fitted to the same noise."""
    runs = amounts.sum(0) ** 2 / ((amounts**2).sum(0) + 1e-100)
    return (1 + runs / _RUNS_TO_DOUBLE_NOISE) / np.maximum(
        1 - share_of_background(profiles, fit.readings), 1e-6
    ) ** _BROAD


def _prices(
    fit: Fit, profiles: np.ndarray, weights: np.ndarray, shares: np.ndarray, firmness: np.ndarray
) -> np.ndarray:
    """[r, j]: the chi-square of what profile j cannot take up of r without a second top, per squared share."""
    readings, compounds, prices = fit.readings, fit.compounds, np.zeros(shares.shape)
    rows, columns = np.nonzero(shares**2 * firmness > BY_CHANCE)
    both = (profiles[columns] + shares[rows, columns, None] * profiles[rows]).ravel()
    firsts = (np.arange(len(columns))[:, None] * profiles.shape[1] + readings.offsets[:-1]).ravel()
    misshapen = both - with_one_top(both, firsts, np.tile(np.diff(readings.offsets), len(columns)))
    scans = np.maximum(SCANS_PER_WIDTH * compounds.widths / readings.scan_times.mean(), 1)
    variances = 1 / (compounds.spectra**2 @ weights.T + 1e-30)
    variances = variances + scans[:, None] * (np.maximum(compounds.model_errors, MODEL_ERROR)[:, None] * profiles) ** 2
    costs = (misshapen.reshape(len(columns), profiles.shape[1]) ** 2 / variances[columns]).sum(1)
    prices[rows, columns] = costs / shares[rows, columns] ** 2
    return prices
