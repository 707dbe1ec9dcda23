"""The fit at one rank: many starts, refinement, and what can be measured of the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.multistart import Starts, fit_starts
from flexp2_cli.parafac2.refine import Refined, refine
from flexp2_cli.parafac2.unimodal import unimodal_peaks
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.kinds import Kind, classify
from flexp2_cli.resolve.measures import Measures, measure
from flexp2_cli.resolve.problem import Problem, Scaled
from flexp2_cli.resolve.residual import Residual, examine_residual

_ITERATIONS = 16
_TRIAL_ITERATIONS = 3  # enough to judge a rank
_FEWEST_SCANS = 8
_TOO_LOOSE = 0.35


@dataclass(frozen=True)
class Candidate:
    starts: Starts
    spectra: np.ndarray  # n x R, unit columns
    elution: np.ndarray  # N x R, counts
    refined: Refined | None
    refinement: str  # what refinement did, or why it did nothing
    measures: Measures
    residual: Residual
    kinds: tuple[Kind, ...]

    @property
    def rank(self) -> int:
        return self.spectra.shape[1]

    def fault(self) -> str:
        """Why a rank that was tried and turned down is too high."""
        if any(kind.twin_of is not None for kind in self.kinds):
            return "splits a component into twins"
        if any(kind.in_shadow for kind in self.kinds):
            return "finds only a trace, no larger than the deviations of the peak above it"
        return "fits only noise" if any(kind.name == "noise" for kind in self.kinds) else "finds no further compound"


@dataclass(frozen=True)
class Fitter:
    problem: Problem
    scaled: Scaled
    settings: FitSettings
    jobs: int

    def from_scratch(self, rank: int, trial: bool = False) -> Candidate:
        settings = replace(self.settings, max_iter=min(self.settings.max_iter, 80)) if trial else self.settings
        starts = fit_starts(self.scaled.data, rank, settings, self.jobs)
        return self._finish(starts, self.scaled.to_counts(starts.winner), trial)

    def from_guess(self, spectra: np.ndarray, elution: np.ndarray, trial: bool = False) -> Candidate:
        """Refine a neighbouring rank's solution, with a fresh start beside it as a check."""
        few = replace(self.settings, starts=1, max_iter=min(self.settings.max_iter, 20))
        starts = fit_starts(
            self.scaled.data, spectra.shape[1], few, self.jobs, [self.scaled.to_guess(spectra, elution)]
        )
        return self._finish(starts, (spectra, elution), trial)

    def polished(self, trial: Candidate) -> Candidate:
        """A trial fit, refined to the end."""
        if not trial.refined or trial.refined.converged:
            return trial
        return self._finish(trial.starts, (trial.spectra, trial.elution), trial=False)

    def _finish(self, starts: Starts, guess: tuple[np.ndarray, np.ndarray], trial: bool) -> Candidate:
        refined, note = self._refine(*guess, _TRIAL_ITERATIONS if trial else _ITERATIONS)
        spectra, elution = (refined.spectra, refined.elution) if refined else self.scaled.to_counts(starts.winner)
        if refined and self.settings.unimodal:
            elution = unimodal_peaks(elution, self.problem.offsets, refined.shapes.is_peak)
        readings = self.problem.readings
        measures = measure(readings, spectra, elution, refined)
        residual = examine_residual(readings, spectra, elution, peaks_only=not measures.shapes.is_peak.all())
        return Candidate(starts, spectra, elution, refined, note, measures, residual, classify(spectra, measures))

    def _refine(self, spectra: np.ndarray, elution: np.ndarray, iterations: int) -> tuple[Refined | None, str]:
        if not self.settings.refines:
            return None, "Not refined."
        if np.diff(self.problem.offsets).min() < _FEWEST_SCANS:
            return None, f"Kept the flexible fit: a peak shape needs at least {_FEWEST_SCANS} scans in every sample."
        if not (spectra.any() and elution.any()):
            return None, "Kept the flexible fit: there is no signal to give a shape to."
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                refined = refine(self.problem.readings, spectra, elution, iterations)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None, "Kept the flexible fit: the data do not determine the peak shapes."
        sizes = (refined.elution**2).sum(0)
        if not np.isfinite(sizes).all() or sizes[refined.shapes.looseness > _TOO_LOOSE].sum() > sizes.sum() / 2:
            return None, "Kept the flexible fit: the profiles do not share one shape per compound."
        return refined, "Refined: each compound's profiles share one shape."
