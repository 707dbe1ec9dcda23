"""Multi-start PARAFAC2 on a window, which proposes its first compounds."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.data import Data, lengths_or_one, per_scan, rotate_to_principal_axes, stack
from flexp2_cli.parafac2.multistart import Starts, fit_starts
from flexp2_cli.prepare.deskew import deskew
from flexp2_cli.prepare.saturation import fill_saturated
from flexp2_cli.records.learning import StartRecord
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import looks_like_peak
from flexp2_cli.refine.signal import fitted_counts
from flexp2_cli.tuning import MODEL_ERROR, SAME_SPECTRA

_MOST_AT_FIRST = 8  # components, where the rank is not given; the search adds the rest
_PLAINLY_THERE = 12.0  # times the variance of noise and model error; weaker components are left to the search
_MEDIAN_BEND = 2.7  # variances: the median squared second difference of noise
_FEWEST_FOR_NOISE = 5  # scans, for a median of second differences
_FIRST_GUESS_ITERATIONS = 20  # of PARAFAC2 without a given rank, as refinement does the rest
_RIVAL = 1.05  # a start within this factor of the best cost fits about as well


@dataclass(frozen=True)
class Proposal:
    spectra: np.ndarray  # R x n, of unit length
    elution: np.ndarray  # N x R
    is_peak: np.ndarray  # R, bool; the others are backgrounds
    starts: Starts
    data: Data  # as the solver saw it

    def record(self) -> StartRecord:
        starts = self.starts
        return StartRecord(
            rank=len(self.spectra),
            cost=starts.winner.costs,
            best=starts.best,
            inits=starts.inits,
            costs=np.array([one.costs[-1] for one in starts.fits]),
            iterations=np.array([len(one.costs) for one in starts.fits]),
            stop_reasons=starts.stop_reasons,
            agreement=starts.agreement(),
            core_consistency=core_consistency(self.data, starts.winner),
        )

    def starts_disagree(self) -> bool:
        """No other start found the winner's spectra, or one that fits as well found others."""
        starts = self.starts
        agrees = starts.agreement() >= SAME_SPECTRA
        errors = np.array([starts.fits[end].fit_error for end in starts.ends])
        finished = np.array([reason != "fell behind" for reason in starts.stop_reasons])
        rivals = ~agrees & finished & (errors < _RIVAL * errors[starts.best])
        return len(starts.fits) > 1 and bool(agrees.sum() == 1 or rivals.sum() >= agrees.sum())


def propose(fit: Fit, settings: FitSettings, jobs: int = 1) -> Proposal:
    """From the readings, less the compounds that the fit has already, and ahead of refinement less the background."""
    readings = fit.readings
    counts = fill_saturated(readings.counts, readings.usable == 0)
    channel_scales = np.ones(counts.shape[1])
    if settings.refines:  # channels are weighted by their noise, so that a trace compound is not passed over
        counting = fit.instrument.noise_gain * np.maximum(counts.mean(0), 0)
        channel_scales = np.sqrt(fit.instrument.noise_floor + counting + MODEL_ERROR**2 * (counts**2).mean(0))
    if settings.refines:
        counts = (counts - fitted_counts(fit)) * ((readings.usable > 0) | (counts > 0))
    elif fit.rank:
        counts = counts - fitted_counts(fit.with_same_profiles(background=np.zeros_like(fit.background)))
    noise = np.sqrt(readings.floors / fit.instrument.noise_floor) if settings.noise_levels else np.ones(readings.runs)
    scan_scales = per_scan(noise, readings.offsets)[:, None]
    lags = readings.lags - (counts.std(0) @ readings.lags / (counts.std(0).sum() + 1e-30) if settings.refines else 0)
    data, norm = stack(
        [deskew(one, lags) for one in np.split(counts / channel_scales / scan_scales, readings.offsets[1:-1])]
    )
    most = min(settings.rank or min(settings.max_rank, _MOST_AT_FIRST), int(np.diff(readings.offsets).min()))
    if settings.method == "flexible":  # refinement returns to the counts themselves; a plain fit ends on all axes
        data = rotate_to_principal_axes(data, 2 * max(most, 4) if settings.refines else counts.shape[1])
    if settings.refines and not settings.rank:
        settings = replace(settings, max_iter=min(settings.max_iter, _FIRST_GUESS_ITERATIONS))
    axes = (
        data if settings.method == "flexible" or settings.rank else rotate_to_principal_axes(data, 2 * _MOST_AT_FIRST)
    )
    starts = fit_starts(data, most if settings.rank else _rank_above_noise(axes.scores, most), settings, jobs)
    spectra = starts.winner.spectra * (channel_scales * norm)[:, None]
    lengths = lengths_or_one(spectra, 0)
    elution = starts.winner.elution(data.offsets) * scan_scales * lengths
    return Proposal((spectra / lengths).T, elution, looks_like_peak(elution, data.offsets), starts, data)


def _rank_above_noise(scores: np.ndarray, most: int) -> int:
    """Axes of the weighted data that last from scan to scan, above the noise and the model error of tall peaks."""
    if scores.shape[1] < _FEWEST_FOR_NOISE or not scores.any():
        return 1
    noise = np.median(np.diff(scores, 2) ** 2, axis=1) / _MEDIAN_BEND
    scores = scores / np.sqrt(np.median(noise) + MODEL_ERROR**2 * (scores**2).sum(0) + 1e-30)
    lasting = scores[:, 2:] @ scores[:, :-2].T / scores.shape[1]  # axes x axes, two scans apart
    return int(np.clip((np.linalg.eigvalsh(lasting + lasting.T) / 2 > _PLAINLY_THERE).sum(), 1, most))
