"""What a fit leaves behind, measured against the noise."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.data import per_scan, per_slice
from flexp2_cli.parafac2.readings import Readings, fitted_counts

_LAG = 2  # scans; noise is uncorrelated that far apart, even after deskewing
_CHANNELS = 48


@dataclass(frozen=True)
class Residual:
    loss: float  # robust, and comparable between fits of the same readings
    misfit: float  # about 1 or less when only noise is left
    sample_misfit: np.ndarray  # K
    structure: float  # the strongest lasting pattern; about 1 when only noise is left
    spectrum: np.ndarray  # n: that pattern as a further component, in counts
    elution: np.ndarray  # N

    @property
    def is_structured(self) -> bool:
        return self.structure > 2


def standardised(readings: Readings, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals in standard deviations, and those. Beyond a few, a reading's own counting noise comes in."""
    residuals, variances = readings.counts - fitted, readings.variances(fitted)
    excess = np.maximum(residuals - 4 * np.sqrt(variances), 0)
    deviations = np.sqrt(variances + excess * (readings.gains[:, None].astype(np.float32) + np.float32(0.01) * excess))
    return residuals * readings.usable / deviations, deviations


def smooth_in_time(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Weights 1 2 3 2 1 within each slice, scaled so that white noise keeps its size."""
    scans = np.arange(len(values))
    first, last = (np.repeat(ends, np.diff(offsets)) for ends in (offsets[:-1], offsets[1:] - 1))
    total = 3 * values
    for step in (-2, -1, 1, 2):
        inside = (first <= scans + step) & (scans + step <= last)
        total += values[np.clip(scans + step, first, last)] * ((3 - abs(step)) * inside[:, None]).astype(values.dtype)
    return total / 19**0.5


def examine_residual(readings: Readings, spectra: np.ndarray, elution: np.ndarray, peaks_only: bool) -> Residual:
    """`peaks_only` overlooks what is constant within a sample, when it seeks the strongest pattern."""
    fitted = fitted_counts(spectra, elution)
    scores, deviations = standardised(readings, fitted)
    misfit, sample_misfit = sample_misfits(readings, scores)
    loss = float(4 * np.log1p(scores * scores / 4).sum(dtype=np.float64))
    if peaks_only:
        levels = per_slice(scores / deviations, readings.offsets) / per_slice(deviations**-2, readings.offsets)
        scores = scores - per_scan(levels, readings.offsets) / deviations
    return Residual(loss, misfit, sample_misfit, *_strongest_pattern(scores, deviations, readings.offsets))


def sample_misfits(readings: Readings, scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The root mean square of the scores: overall, and per sample."""
    squares = scores * scores
    # Readings below the threshold are exactly zero, and would make any fit look good.
    lit = (readings.counts * readings.counts > readings.floors[:, None].astype(np.float32) / 4) | (squares > 0.25)
    totals, sizes = (per_slice(values.sum(1, np.float64), readings.offsets) for values in (squares * lit, lit))
    return float(np.sqrt(totals.sum() / max(sizes.sum(), 1))), np.sqrt(totals / np.maximum(sizes, 1))


def surprises(readings: Readings, spectra: np.ndarray, elution: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """Per sample: the tallest peak in its residual, in standard deviations over all channels."""
    fitted = fitted_counts(spectra, elution)
    deviations = np.sqrt(readings.variances(fitted) + extra.astype(np.float32))
    scores = smooth_in_time((readings.counts - fitted) * readings.usable / deviations, readings.offsets)
    excess = np.maximum(scores - 3, 0)
    return np.sqrt(np.maximum.reduceat(np.einsum("tc,tc->t", excess, excess), readings.offsets[:-1]))


def _strongest_pattern(
    scores: np.ndarray, deviations: np.ndarray, offsets: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The leading eigenvector of the residuals' covariance two scans apart, in which noise has no share."""
    spectrum = np.zeros(scores.shape[1])
    if len(scores) <= 2 * _LAG:
        return 0.0, spectrum, np.zeros(len(scores))
    channels = np.argsort(-np.einsum("tc,tc->c", scores[_LAG:], scores[:-_LAG]), kind="stable")[:_CHANNELS]
    chosen = scores.take(channels, axis=1)
    lagged = (chosen[_LAG:].T @ chosen[:-_LAG]).astype(np.float64)
    values, vectors = np.linalg.eigh(lagged + lagged.T)
    by_chance = 2 * np.sqrt(len(scores)) * (np.sqrt(2 * len(channels)) + 1)
    smooth = smooth_in_time(chosen, offsets)
    profile = smooth @ vectors[:, -1].astype(np.float32)
    profile = np.maximum(profile if (profile**3).sum() > 0 else -profile, 0)
    for _ in range(3):  # towards a pattern that is nonnegative, as a compound is
        direction = np.maximum(profile @ smooth, 0)
        profile = np.maximum(smooth @ (direction / (np.linalg.norm(direction) + 1e-30)) - 1, 0)
    precision = 1 / deviations
    spectrum = np.maximum(profile @ (scores * precision), 0) / (profile**2 @ precision**2 + 1e-30)
    length = float(np.linalg.norm(spectrum)) or 1.0
    return float(values[-1] / by_chance), spectrum.astype(np.float64) / length, profile.astype(np.float64) * length
