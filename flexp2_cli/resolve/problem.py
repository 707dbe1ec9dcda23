"""Slices made ready for fitting: empty channels dropped, skew undone, noise measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.parafac2.data import Data, lengths_or_one, per_scan, rotate_to_principal_axes, stack
from flexp2_cli.parafac2.factors import Guess, split_elution
from flexp2_cli.prepare.deskew import deskew, estimate_skew, sweep_positions
from flexp2_cli.prepare.noise import Noise, estimate_noise
from flexp2_cli.prepare.saturation import fill_saturated
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.flicker import discount_flicker
from flexp2_cli.refine.readings import Readings, usual_scan_time
from flexp2_cli.refine.signal import LEEWAY
from flexp2_cli.refine.threshold import find_thresholds

MOST_AT_FIRST = 8  # components of the PARAFAC2 fit from which automatic rank starts
_LARGEST_READING = 20  # as a power of two
_LEAST_GAIN = 0.01  # of the noise floor's standard deviation
_LISTED_SAMPLES = 5


@dataclass(frozen=True)
class Problem:
    readings: Readings
    deskewed: np.ndarray  # N x n, the counts for the solvers that know nothing of skew or saturation
    channels: np.ndarray  # which of the slices' channels hold anything
    noise: Noise
    sample_noise: np.ndarray  # K, relative
    skew: float
    reference: float  # the place in the sweep that profiles refer to, from -0.5 to 0.5
    unit: float  # counts per unit of the readings

    @property
    def offsets(self) -> np.ndarray:
        return self.readings.offsets


def pose_problem(slices: Slices, settings: FitSettings) -> Problem:
    channels = np.flatnonzero(np.any([one.any(0) for one in slices.counts], axis=0))
    if not len(channels):
        channels = np.arange(len(slices.mz))
    # Single precision has no room for the squares of counts in just any unit. A power of two changes no digit.
    largest = max(float(np.abs(one).max()) for one in slices.counts)
    unit = 2.0 ** (math.frexp(largest)[1] - _LARGEST_READING) if largest else 1.0
    slices = keep_channels(slices, channels, unit)
    sample_noise = _sample_noise(slices.samples, dict(settings.noise_levels))
    noise = estimate_noise(slices.counts)
    if isinstance(settings.deskew, str):
        skew = estimate_skew([slices]) if settings.deskew == "auto" and settings.method == "flexible" else 0.0
    else:
        skew = float(settings.deskew)
    slices, reference = fill_saturated(slices), _busiest_place(slices) if settings.refines else 0.0
    lags = skew * (sweep_positions(slices) - reference)
    readings = as_readings(slices, lags, noise, sample_noise, find_thresholds(slices.counts))
    deskewed = np.concatenate([deskew(one, lags) for one in slices.counts])
    return Problem(readings, deskewed, channels, noise, sample_noise, skew, reference, unit)


def _busiest_place(slices: Slices) -> float:
    """Where in the sweep most of the peaks' signal is read, so that the least of it needs a correction."""
    signal = sum(one.std(0) for one in slices.counts)
    return float(signal @ sweep_positions(slices) / (np.sum(signal) + 1e-300))


def keep_channels(slices: Slices, channels: np.ndarray, unit: float) -> Slices:
    saturated = slices.saturated and tuple(one[:, channels] for one in slices.saturated)
    return replace(
        slices,
        mz=slices.mz[channels],
        counts=tuple(one.take(channels, axis=1) / unit for one in slices.counts),
        saturated=saturated if saturated and any(one.any() for one in saturated) else None,
    )


def as_readings(
    slices: Slices, lags: np.ndarray, noise: Noise, sample_noise: np.ndarray, thresholds: np.ndarray
) -> Readings:
    counts = np.ascontiguousarray(np.concatenate(slices.counts), np.float32)
    usable = ~np.concatenate(slices.saturated) if slices.saturated else np.ones(counts.shape, bool)
    offsets = np.cumsum([0, *(len(one) for one in slices.counts)], dtype=np.int64)
    variances = per_scan(sample_noise**2, offsets)
    # A window that was moved to follow its sample's drift lines up with the others from its first scan.
    times = np.concatenate([one - origin for one, origin in zip(slices.times, slices.origins, strict=True)]).astype(
        np.float64
    )
    usable = np.ascontiguousarray(usable, np.float32)
    # Learning the gain multiplies it, so it must not start from nothing.
    gain = max(noise.gain, _LEAST_GAIN * math.sqrt(noise.floor))
    per_run = noise.floor * variances, gain * variances, per_scan(thresholds, offsets)
    floors, gains, limits = (values.astype(np.float32) for values in per_run)
    no_floors, mz = np.zeros(len(lags), np.float32), slices.mz.astype(np.float64)
    no_misfits = np.zeros((len(sample_noise), len(lags)), np.float32)
    noise_terms = floors, gains, limits, mz, no_floors, no_misfits
    readings = Readings(counts, usable, times, offsets, *noise_terms, usual_scan_time(times), lags.astype(np.float32))
    discount_flicker(readings)
    return readings


def _sample_noise(samples: tuple[str, ...], levels: dict[str, float]) -> np.ndarray:
    if not levels:
        return np.ones(len(samples))
    if missing := [sample for sample in samples if sample not in levels]:
        raise Flexp2Error(
            f"The noise levels have no row for {', '.join(missing[:_LISTED_SAMPLES])}. Give one for every sample."
        )
    values = np.array([levels[sample] for sample in samples])
    return values / np.sqrt(np.mean(values**2))


@dataclass(frozen=True)
class Scaled:
    """The data that a PARAFAC2 solver sees, and the way back to counts."""

    data: Data
    channel_scales: np.ndarray  # n: counts per unit of the data
    scan_scales: np.ndarray  # N x 1

    def to_counts(self, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        """Unit spectra, and the elution that goes with them."""
        spectra = guess.spectra * self.channel_scales[:, None]
        lengths = lengths_or_one(spectra, 0)
        return spectra / lengths, guess.elution(self.data.offsets) * self.scan_scales * lengths

    def to_guess(self, spectra: np.ndarray, elution: np.ndarray) -> Guess:
        return split_elution(spectra / self.channel_scales[:, None], elution / self.scan_scales, self.data.offsets)


def scale_problem(problem: Problem, settings: FitSettings) -> Scaled:
    """Ahead of refinement, channels are weighted by their noise, so that a trace compound is not passed over."""
    counts = problem.deskewed
    channel_scales = np.ones(counts.shape[1])
    if settings.refines:
        counting = problem.noise.gain * np.maximum(counts.mean(0), 0)
        channel_scales = np.sqrt(problem.noise.floor + counting + LEEWAY**2 * (counts**2).mean(0))
    scan_scales = per_scan(problem.sample_noise, problem.offsets)[:, None]
    data, norm = stack(np.split(counts / channel_scales / scan_scales, problem.offsets[1:-1]))
    if settings.method == "flexible":
        # Refinement returns to the counts themselves; a plain fit ends on all axes.
        keep = 2 * max(settings.rank or MOST_AT_FIRST, 4) if settings.refines else counts.shape[1]
        data = rotate_to_principal_axes(data, keep)
    return Scaled(data, channel_scales * norm, scan_scales)
