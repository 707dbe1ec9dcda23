"""Learn the compounds of one window from a few runs, by stepwise selection (docs/method.md, "Learning a window")."""

from dataclasses import replace

import numpy as np

from flexp2_cli.records.learning import Learning, Learnt
from flexp2_cli.refine.detector import with_noise
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import with_profiles
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.purity import purified
from flexp2_cli.resolve.evidence import judge
from flexp2_cli.resolve.finder import Finder, with_candidates
from flexp2_cli.resolve.pruning import pruned
from flexp2_cli.resolve.start import propose
from flexp2_cli.resolve.window import WindowProblem, first_fit, outcome

_FIRST, _TRIAL, _POLISH = 5, 3, 8  # iterations, at most; a trial need only be good enough for the test


def learn_window(problem: WindowProblem, jobs: int = 1) -> Learnt:
    """`jobs` threads share the starts of PARAFAC2, and do not change the result."""
    fit, replaced, channels = first_fit(problem)
    proposal = propose(fit, problem.settings, jobs) if problem.starts_afresh else None
    if proposal:
        fit = with_profiles(fit, proposal.spectra[proposal.is_peak], proposal.elution[:, proposal.is_peak])
    finder = Finder(problem)
    fit = (select_compounds if problem.settings.refines else _test_once)(fit, problem, finder)
    finder.note_result(fit)

    background = np.zeros(len(problem.slices.mz))
    background[channels] = np.maximum(fit.background.mean(0)[: len(channels)], 0) * problem.instrument.unit
    compounds = outcome(fit, problem).spread_over(channels, len(problem.slices.mz))
    record = Learning(proposal.record() if proposal else None, np.array(finder.rounds), finder.reason, background)
    return Learnt(compounds, replaced, record, np.median([fit.readings.floors, fit.readings.gains], axis=1))


def select_compounds(fit: Fit, problem: WindowProblem, finder: Finder) -> Fit:
    """Add compounds for as long as the residual holds any, and drop those that fail the test."""
    fit = refine(fit, _FIRST)
    fit = pruned(_with_noise(fit, problem), problem.enough)
    while candidates := finder.search(fit):
        fit = with_candidates(fit, candidates)
        fit = refine(fit, _TRIAL)
        fit = pruned(fit, problem.enough)
    fit = refine(fit, _POLISH)
    fit = pruned(_with_noise(fit, problem), problem.enough)
    return refine(purified(fit), 1, keeps_spectra=True)


def _test_once(fit: Fit, problem: WindowProblem, _: Finder) -> Fit:
    """For the plain methods, whose components stand as they are."""
    fit = _with_noise(refine(fit, _TRIAL, learns=False), problem)
    if not fit.rank:
        return fit
    evidence = judge(fit).evidence
    fit = fit.with_same_profiles(compounds=replace(fit.compounds, evidence=evidence))
    return fit.only(np.flatnonzero(~fit.is_free | (evidence > problem.enough)))


def _with_noise(fit: Fit, problem: WindowProblem) -> Fit:
    return fit if problem.settings.noise_levels else with_noise(fit)
