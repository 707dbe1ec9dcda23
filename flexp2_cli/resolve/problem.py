"""Slices made ready for fitting: empty channels dropped, skew undone, noise measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.parafac2.data import Data, lengths_or_one, per_scan, rotate_to_principal_axes, stack
from flexp2_cli.parafac2.factors import Guess, split_elution
from flexp2_cli.parafac2.readings import RELATIVE_ERROR, Readings
from flexp2_cli.prepare.deskew import deskew, estimate_skew
from flexp2_cli.prepare.noise import Noise, estimate_noise
from flexp2_cli.prepare.saturation import fill_saturated
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices


@dataclass(frozen=True)
class Problem:
    readings: Readings
    channels: np.ndarray  # which of the slices' channels hold anything
    noise: Noise
    sample_noise: np.ndarray  # K, relative
    skew: float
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
    unit = 2.0 ** (math.frexp(largest)[1] - 20) if largest else 1.0
    slices = keep_channels(slices, channels, unit)
    sample_noise = _sample_noise(slices.samples, dict(settings.noise_levels))
    noise = estimate_noise(slices.counts)
    if isinstance(settings.deskew, str):
        skew = estimate_skew([slices]) if settings.deskew == "auto" and settings.method == "flexible" else 0.0
    else:
        skew = float(settings.deskew)
    return Problem(as_readings(slices, skew, noise, sample_noise), channels, noise, sample_noise, skew, unit)


def keep_channels(slices: Slices, channels: np.ndarray, unit: float) -> Slices:
    saturated = slices.saturated and tuple(one[:, channels] for one in slices.saturated)
    return replace(
        slices,
        mz=slices.mz[channels],
        counts=tuple(one.take(channels, axis=1) / unit for one in slices.counts),
        saturated=saturated if saturated and any(one.any() for one in saturated) else None,
    )


def as_readings(slices: Slices, skew: float, noise: Noise, sample_noise: np.ndarray) -> Readings:
    slices = deskew(fill_saturated(slices), skew)
    counts = np.ascontiguousarray(np.concatenate(slices.counts), np.float32)
    usable = ~np.concatenate(slices.saturated) if slices.saturated else np.ones(counts.shape, bool)
    offsets = np.cumsum([0, *(len(one) for one in slices.counts)], dtype=np.int64)
    variances = per_scan(sample_noise**2, offsets)
    # A window that was moved to follow its sample's drift lines up with the others from its first scan.
    times = np.concatenate([one - one[0] for one in slices.times]).astype(np.float64)
    usable = np.ascontiguousarray(usable, np.float32)
    return Readings(counts, usable, times, offsets, noise.floor * variances, noise.gain * variances)


def _sample_noise(samples: tuple[str, ...], levels: dict[str, float]) -> np.ndarray:
    if not levels:
        return np.ones(len(samples))
    if missing := [sample for sample in samples if sample not in levels]:
        raise Flexp2Error(f"The noise levels have no row for {', '.join(missing[:5])}. Give one for every sample.")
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
    counts = problem.readings.counts.astype(np.float64)
    channel_scales = np.ones(counts.shape[1])
    if settings.refines:
        counting = problem.noise.gain * np.maximum(counts.mean(0), 0)
        channel_scales = np.sqrt(problem.noise.floor + counting + RELATIVE_ERROR**2 * (counts**2).mean(0))
    scan_scales = per_scan(problem.sample_noise, problem.offsets)[:, None]
    data, norm = stack(np.split(counts / channel_scales / scan_scales, problem.offsets[1:-1]))
    if settings.method == "flexible":
        # Refinement returns to the counts themselves; a plain fit ends on all axes.
        keep = 2 * max(settings.rank or settings.max_rank, 4) if settings.refines else counts.shape[1]
        data = rotate_to_principal_axes(data, keep)
    return Scaled(data, channel_scales * norm, scan_scales)
