"""From a problem to its components: PARAFAC2 from many starts, then refinement and the search for what it left."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexp2_cli.parafac2.data import per_scan
from flexp2_cli.parafac2.factors import Factors
from flexp2_cli.parafac2.flexible import fit_flexible
from flexp2_cli.parafac2.multistart import Starts, fit_starts
from flexp2_cli.parafac2.unimodal import unimodal_peaks
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.refine.first_shapes import looks_like_peak
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.resolve.evidence import ENOUGH, Verdict, judge
from flexp2_cli.resolve.growth import Growth
from flexp2_cli.resolve.measures import misfits
from flexp2_cli.resolve.problem import MOST_AT_FIRST, Problem, Scaled, scale_problem

_FEWEST_SCANS = 8
_TOO_LOOSE = 0.35  # as a profile's departure from one shape, or as the share of the variance that shapes lose
_PLAINLY_THERE = 12.0  # times the variance of noise and leeway; weaker components are left to the search
_MEDIAN_BEND = 2.7  # variances: the median squared second difference of noise
_FEWEST_FOR_NOISE = 5  # scans
_FIRST_GUESS_ITERATIONS = 80
_COUPLING_ITERATIONS = 10


@dataclass(frozen=True)
class Solution:
    signal: Signal  # with spectra of unit length
    fit: ShapeFit | None  # None where the PARAFAC2 factors stand as they are
    refinement: str  # what refinement did, or why it did nothing
    scaled: Scaled
    starts: Starts
    coupled: Factors  # a PARAFAC2 model with as many components as the signal
    growth: Growth | None

    @property
    def rank(self) -> int:
        return len(self.signal.is_peak)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Of each component, tested anew."""
        return [judge(self.signal, r) for r in range(self.rank)]

    @cached_property
    def misfits(self) -> tuple[float, np.ndarray]:
        return misfits(self.signal)

    def evidence(self, r: int) -> float:
        """That component r is a compound, as a chi-square."""
        last = self.growth.rounds[-1] if self.growth else None
        return float(last.evidence[r]) if last and last.fit is self.fit else self.verdicts[r].evidence

    @property
    def converged(self) -> bool:
        return bool(self.fit.settled.all()) if self.fit else self.starts.winner.converged


def solve(problem: Problem, settings: FitSettings, jobs: int) -> Solution:
    most = settings.rank or min(settings.max_rank, int(np.diff(problem.offsets).min()))
    scaled = scale_problem(problem, settings)
    if settings.rank:
        starts = fit_starts(scaled.data, settings.rank, settings, jobs)
    else:
        brief = replace(settings, max_iter=min(settings.max_iter, _FIRST_GUESS_ITERATIONS))
        starts = fit_starts(scaled.data, _rank_above_noise(scaled, min(most, MOST_AT_FIRST)), brief, jobs)
    spectra, elution = scaled.to_counts(starts.winner)
    signal = Signal(problem.readings, spectra, elution, looks_like_peak(np.maximum(elution, 0), problem.offsets))
    # Who gives a rank vouches for that many components.
    growth = Growth(most, learns_noise=not settings.noise_levels, enough=ENOUGH / 2 if settings.rank else ENOUGH)
    fit, note = _refined(signal, growth, settings)
    if fit is None:
        return Solution(signal, None, note, scaled, starts, starts.winner, None)
    fit = _filled_up(fit, settings.rank or 1)
    if settings.unimodal:
        fit = replace(fit, elution=unimodal_peaks(fit.elution, problem.offsets, fit.shapes.is_peak))
    coupled = starts.winner
    if fit.rank != len(signal.is_peak):
        guess, brief = scaled.to_guess(fit.spectra, fit.elution), replace(settings, max_iter=_COUPLING_ITERATIONS)
        coupled = fit_flexible(scaled.data, guess, brief, warm=True)
    return Solution(fit.signal, fit, note, scaled, starts, coupled, growth)


def _rank_above_noise(scaled: Scaled, most: int) -> int:
    """Axes of the weighted data that last from scan to scan, above the noise and the leeway of tall peaks."""
    scores = scaled.data.scores
    if scores.shape[1] < _FEWEST_FOR_NOISE or not scores.any():
        return 1
    noise = np.median(np.diff(scores, 2) ** 2, axis=1) / _MEDIAN_BEND
    scores = scores / np.sqrt(np.median(noise) + LEEWAY**2 * (scores**2).sum(0) + 1e-30)
    lasting = scores[:, 2:] @ scores[:, :-2].T / scores.shape[1]  # axes x axes, two scans apart
    return int(np.clip((np.linalg.eigvalsh(lasting + lasting.T) / 2 > _PLAINLY_THERE).sum(), 1, most))


def _refined(signal: Signal, growth: Growth, settings: FitSettings) -> tuple[ShapeFit | None, str]:
    if not settings.refines:
        return None, "Not refined."
    if np.diff(signal.readings.offsets).min() < _FEWEST_SCANS:
        return None, f"Kept the flexible fit: a peak shape needs at least {_FEWEST_SCANS} scans in every sample."
    if not (signal.spectra.any() and signal.elution.any()):
        return None, "Kept the flexible fit: there is no signal to give a shape to."
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            fit = growth.grow(ShapeFit.from_profiles(signal if settings.rank else _on_background(signal)))
    except (np.linalg.LinAlgError, FloatingPointError):
        return None, "Kept the flexible fit: the data do not determine the peak shapes."
    if not np.isfinite(fit.elution).all() or (settings.rank and _has_no_shapes(fit, signal)):
        return None, "Kept the flexible fit: the profiles do not share one shape per compound."
    return fit, "Refined: each compound's profiles share one shape."


def _has_no_shapes(fit: ShapeFit, flexible: Signal) -> bool:
    sizes, lost = (fit.elution**2).sum(0), (fit.signal.residuals**2).sum() - (flexible.residuals**2).sum()
    is_loose = sizes[fit.shapes.looseness > _TOO_LOOSE].sum() > sizes.sum() / 2
    return bool(is_loose or lost > _TOO_LOOSE * (fit.readings.counts**2).sum())


def _on_background(signal: Signal) -> Signal:
    """With a background, if it has none: or else the search would cover that with peaks."""
    if not signal.is_peak.all():
        return signal
    readings = signal.readings
    slices = np.split(readings.counts, readings.offsets[1:-1])
    lows = np.array([np.sort(one, axis=0)[: len(one) // 2].mean(0, np.float64) for one in slices]).clip(0)  # K x n
    spectrum = lows.sum(0) / (np.linalg.norm(lows.sum(0)) or 1)
    return signal.plus(spectrum, per_scan(lows @ spectrum, readings.offsets), False) if spectrum.any() else signal


def _filled_up(fit: ShapeFit, rank: int) -> ShapeFit:
    """With empty components, where fewer than `rank` found anything."""
    if (spare := rank - fit.rank) <= 0:
        return fit
    spectra, elution = np.zeros((len(fit.spectra), spare)), np.zeros((len(fit.elution), spare))
    empty = ShapeFit.from_profiles(Signal(fit.readings, spectra, elution, np.zeros(spare, bool)))
    return fit.joined(replace(empty, settled=np.ones(spare, bool)))
