"""The one test of whether a component is a compound: a likelihood ratio (equation 7).

Take the component away, and let its neighbours do all that they may do anyway: take up its ions into their spectra,
and take up its signal into their profiles, so long as each keeps one top. The evidence is the chi-square of what they
cannot cover. Its unit is the noise plus the model error of all that elutes there, so an ion on which the neighbours
are silent counts in full, and one of theirs little.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.departures import with_one_top
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.signal import SCANS_PER_WIDTH, weigh_for_test
from flexp2_cli.resolve.overlap import Overlap, best_shares, overlap_of
from flexp2_cli.resolve.parts import parts_of_others
from flexp2_cli.resolve.precisions import tested_spectra
from flexp2_cli.tuning import BY_CHANCE, MODEL_ERROR, ROGUE, RUN_TO_RUN

_ALL_ELSE = 0.5  # of the other signal at a compound's apex: how wrong that could be at the worst
_ONE_APEX = 0.6  # widths; the ions of one compound may have their tops so far apart
_ALIKE = 0.7  # cosine between spectra, from which two components at one apex may be halves of a compound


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
    weighed, overlap = weigh_for_test(fit, fit.compounds.model_errors), overlap_of(fit)
    spectra = fit.compounds.spectra.astype(float)
    values, precisions = tested_spectra(fit, weighed, overlap)
    absorbed, prices = _taken_up(fit, weighed.weights, overlap, values, precisions)
    covered = absorbed @ spectra
    # At one apex, ions in somewhat other ratios may be the same compound in another run, or at another load.
    varying = RUN_TO_RUN * (absorbed * np.exp(-(_apart(fit) ** 2))) @ spectra
    squares = precisions * (values - covered) ** 2 / (1 + precisions * varying**2)
    evidence = beyond_chance(squares).sum(1) + (prices * absorbed**2).sum(1)
    evidence = np.maximum(evidence, _plain_to_see(fit, weighed.fitted, overlap, spectra - covered - 3 * varying))
    for r, larger in parts_of_others(fit, overlap):
        evidence[r], absorbed[r] = 0.0, (spectra @ spectra[r]) * (np.arange(fit.rank) == larger)

    in_profile = overlap.under * overlap.products / overlap.lengths[:, None] ** 2
    return Verdicts(
        evidence=evidence,
        alone=beyond_chance(precisions * values**2).sum(1),
        absorbed=absorbed,
        under=overlap.under,
        likeness=overlap.cosines,
        rivals=np.maximum(in_profile, absorbed * (spectra @ spectra.T)),
    )


def _taken_up(
    fit: Fit, weights: np.ndarray, overlap: Overlap, values: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """R x R each: the shares of its profile that the neighbours' take up, with their own spectra, and their prices.

    They are solved twice: free, to see which second tops they would give, and then at the price of those.
    """
    spectra = fit.compounds.spectra.astype(float)
    grams, cross = (precisions[:, None] * spectra) @ spectra.T, (precisions * values) @ spectra.T
    curvatures = np.einsum("rjj->rj", grams)  # a view
    prices = _prices(fit, overlap.profiles, weights, best_shares(grams, cross, overlap.is_neighbour), curvatures)
    curvatures += prices
    return best_shares(grams, cross, overlap.is_neighbour), prices


def _prices(
    fit: Fit, profiles: np.ndarray, weights: np.ndarray, shares: np.ndarray, curvatures: np.ndarray
) -> np.ndarray:
    """[r, j]: the chi-square of what profile j cannot take up of r without a second top, per squared share."""
    readings, compounds, prices = fit.readings, fit.compounds, np.zeros(shares.shape)
    rows, columns = np.nonzero(shares**2 * curvatures > BY_CHANCE)
    both = (profiles[columns] + shares[rows, columns, None] * profiles[rows]).ravel()
    firsts = (np.arange(len(columns))[:, None] * profiles.shape[1] + readings.offsets[:-1]).ravel()
    misshapen = both - with_one_top(both, firsts, np.tile(np.diff(readings.offsets), len(columns)))
    scans = np.maximum(SCANS_PER_WIDTH * compounds.widths / readings.scan_times.mean(), 1)
    variances = 1 / (compounds.spectra**2 @ weights.T + 1e-30)
    variances = variances + scans[:, None] * (np.maximum(compounds.model_errors, MODEL_ERROR)[:, None] * profiles) ** 2
    costs = (misshapen.reshape(len(columns), profiles.shape[1]) ** 2 / variances[columns]).sum(1)
    prices[rows, columns] = costs / shares[rows, columns] ** 2
    return prices


def _plain_to_see(fit: Fit, fitted: np.ndarray, overlap: Overlap, uncovered: np.ndarray) -> np.ndarray:
    """R: the evidence of its highest scan alone, if a good part of all else there could be wrong.

    A peak that towers over its surroundings is thus never lost for fitting badly.
    """
    readings, spectra = fit.readings, fit.compounds.spectra
    scans, heights = overlap.profiles.argmax(1), overlap.profiles.max(1, keepdims=True)
    runs, own = np.searchsorted(readings.offsets, scans, "right") - 1, heights * spectra
    others, seen = np.maximum(fitted[scans] - own, 0), np.minimum(heights * uncovered, readings.counts[scans])
    noise = readings.floors[runs, None] + readings.channel_floors + readings.gains[runs, None] * (own + others)
    evidence = beyond_chance(np.maximum(seen, 0) ** 2 / (noise + (_ALL_ELSE * others) ** 2)).sum(1) / 2
    # Each half of one compound is plain to see, so only the larger may pass for that.
    is_half = (np.abs(_apart(fit)) < 1) & (spectra @ spectra.T > _ALIKE) & overlap.is_smaller
    return evidence * ~is_half.any(1)


def _apart(fit: Fit) -> np.ndarray:
    """R x R: the distances between the apexes, of which those under 1 count as none."""
    return (fit.compounds.times[:, None] - fit.compounds.times) / (_ONE_APEX * fit.compounds.widths)
