"""Learn the targets that the list lacks, from their clues. One that the runs do not bear out stays as it was given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.records.learning import Learning, Learnt
from flexp2_cli.refine.fit import Fit, SpectrumPrior
from flexp2_cli.refine.guess import FIRST_REACH, new_compounds, weighted_median
from flexp2_cli.refine.locate import matches, with_located
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.priors import usual_spreads
from flexp2_cli.refine.shape import extents
from flexp2_cli.refine.signal import weigh_for_test
from flexp2_cli.resolve.finder import Finder
from flexp2_cli.resolve.learn import select_compounds
from flexp2_cli.resolve.targets.clues import Clue
from flexp2_cli.resolve.targets.identity import IonAreas, agreed_area, ion_areas
from flexp2_cli.resolve.targets.matching import PROBABLY
from flexp2_cli.resolve.targets.seeds import Seed
from flexp2_cli.resolve.window import WindowProblem, first_fit, outcome

_MADE_OF_THEM = 0.8  # the cosine between a listed compound and a mixture of the targets
_TOGETHER, _SAME_PEAK = 3.0, 2.0  # widths: targets that move as one; a compound that they replace
_MAIN_IONS = 8  # fainter ones may be lost under the threshold in every run
_PRESENT = 6.0  # standard errors, over all runs
_CLEAR, _WORTH = 10.0, 4.0  # a match counts by its logarithm, as in `locate`


def learn_targets(problem: WindowProblem, seeds: Sequence[Seed]) -> Learnt:
    """Each seed's compound is among the result, under the seed's id."""
    wanted = np.flatnonzero(sum(seed.clue.spectrum for seed in seeds))
    start, replaced, channels = first_fit(problem, wanted)
    guesses = _guesses(problem, seeds)
    is_tried, compounds = np.ones(len(seeds), bool), guesses.only(np.zeros(0, int))
    while is_tried.any():
        tried = [seed for seed, is_in in zip(seeds, is_tried, strict=True) if is_in]
        fit = _with_seeds(start, tried, guesses.only(is_tried).on_channels(channels), channels)
        fit = select_compounds(fit, problem, Finder(problem))
        if (is_borne_out := _are_borne_out(fit, tried, channels)).all():
            compounds = outcome(fit, problem).spread_over(channels, len(problem.slices.mz))
            break
        is_tried[is_tried] = is_borne_out
    record = Learning(None, np.zeros((0, 4)), "", np.zeros(len(problem.slices.mz)))
    return Learnt(compounds.joined(guesses.only(~is_tried)), replaced & is_tried.any(), record, np.zeros(2))


def _guesses(problem: WindowProblem, seeds: Sequence[Seed]) -> CompoundList:
    """With the width of the compounds around, and free to lie wherever the given time allows."""
    listed = problem.listed
    width = weighted_median(
        np.append(listed.widths, problem.instrument.width), np.log1p(np.append(listed.evidence, 1e3))
    )
    spectra, times = np.array([seed.clue.spectrum for seed in seeds]), np.array([seed.time for seed in seeds])
    guesses = new_compounds(spectra, times, np.full(len(seeds), width))
    spreads = usual_spreads(guesses.widths)
    spreads[:, 0] = np.hypot(spreads[:, 0], [seed.spread / 2 for seed in seeds])
    ids, ends = tuple(seed.id for seed in seeds), extents(guesses.flanks, FIRST_REACH)
    return replace(
        guesses, ids=ids, spreads=spreads, ends=ends, seen=np.ones(len(seeds)), shape_errors=np.full(len(seeds), 0.02)
    )


def _with_seeds(fit: Fit, seeds: Sequence[Seed], guesses: CompoundList, channels: np.ndarray) -> Fit:
    """They take the place of the listed compounds that consist of them."""
    from scipy.optimize import nnls

    listed, spectra = fit.compounds, guesses.spectra.astype(float)
    explained = np.array([np.linalg.norm(spectra.T @ nnls(spectra.T, own)[0]) for own in listed.spectra])
    is_theirs = fit.is_free & (explained > _MADE_OF_THEM) & all(seed.clue.has_library for seed in seeds)
    times = _likeliest_times(fit.only(np.flatnonzero(~is_theirs)), seeds, guesses)
    apart = np.abs(listed.times[:, None] - times).min(1) / np.maximum(listed.widths, guesses.widths[0])
    fit = fit.only(np.flatnonzero(~(is_theirs & (apart < _SAME_PEAK))))
    priors = {seed.id: _prior(seed.clue, channels, spectra.shape[1]) for seed in seeds}
    placed = replace(guesses, times=times, spreads=usual_spreads(guesses.widths))
    fit = with_located(replace(fit, priors=priors), placed, True)
    # Their heights come first: with the wrong ones, overlapping targets would trade their ions.
    return refine(fit, 2, learns=False)


def _prior(clue: Clue, channels: np.ndarray, size: int) -> SpectrumPrior:
    means, spreads = np.zeros(size), np.full(size, np.inf)
    means[: len(channels)], spreads[: len(channels)] = clue.library[channels], clue.spreads[channels]
    return SpectrumPrior(means, spreads)


def _likeliest_times(fit: Fit, seeds: Sequence[Seed], guesses: CompoundList) -> np.ndarray:
    """By a matched filter over all runs, under the prior on the time. Close targets keep their distance."""
    lags, _, gains = matches(fit, guesses)
    scores = _WORTH * np.log1p(np.maximum(gains - 1, 0).sum(0) / _CLEAR)
    is_together = np.abs(guesses.times[:, None] - guesses.times) < _TOGETHER * guesses.widths
    spreads, reaches = np.array([(seed.spread, seed.reach) for seed in seeds]).T[:, :, None]
    scores = np.where(np.abs(lags) <= reaches, is_together @ scores - (lags / spreads) ** 2, -np.inf)
    return guesses.times + lags[scores.argmax(1)]


def _are_borne_out(fit: Fit, seeds: Sequence[Seed], channels: np.ndarray) -> np.ndarray:
    """It is still where it should be and what it should be, and its ions agree that it is there."""
    tested, verdicts = weigh_for_test(fit, fit.compounds.model_errors), []
    for seed in seeds:
        r, clue = fit.compounds.ids.index(seed.id), seed.clue
        spectrum = fit.compounds.only(np.array([r])).spread_over(channels, len(clue.mz)).spectra
        values, errors = np.transpose([ion_areas(fit, tested, k, r) for k in range(fit.readings.runs)], (1, 0, 2))
        shares = fit.heights[:, r, None] / (fit.heights[:, r].max() + 1e-30)
        information = ((shares / errors) ** 2).sum(0) + 1e-60
        pooled = IonAreas((shares * values / errors**2).sum(0) / information, information**-0.5)
        expected = fit.priors[seed.id].means if clue.has_library else fit.compounds.spectra[r].astype(float)
        area, error = agreed_area(pooled, expected * (expected >= np.sort(expected)[-_MAIN_IONS]))
        is_near = abs(fit.compounds.times[r] - seed.time) <= seed.reach
        verdicts.append(is_near and area > _PRESENT * error and clue.likeness(spectrum)[0] > PROBABLY)
    return np.array(verdicts)
