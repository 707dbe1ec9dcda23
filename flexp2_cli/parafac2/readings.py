"""The counts that refinement fits, and how far each can be trusted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.compiled import kernel

# No spectrum is constant to better than this: detectors are not quite linear, and some skew remains.
RELATIVE_ERROR = 0.02
_OUTLIER = 3.0  # standard deviations
# Misfit that persists from scan to scan does not average out as noise does, so it counts this many times.
_PERSISTENCE = 45.0


class Readings(NamedTuple):
    counts: np.ndarray  # N x n, float32
    usable: np.ndarray  # N x n, float32: 0 where a reading is saturated, else 1
    times: np.ndarray  # N, seconds after the slice's first scan
    offsets: np.ndarray  # K + 1
    floors: np.ndarray  # N, the variance of a reading near zero
    gains: np.ndarray  # N, the variance added per count

    def channels(self, chosen: np.ndarray) -> "Readings":
        return self._replace(counts=self.counts.take(chosen, axis=1), usable=self.usable.take(chosen, axis=1))

    def variances(self, levels: np.ndarray) -> np.ndarray:
        """N x n, for readings whose true values are `levels`."""
        levels = np.maximum(levels, 0)
        floors, gains = (values.astype(np.float32)[:, None] for values in (self.floors, self.gains))
        return floors + levels * (gains + np.float32(RELATIVE_ERROR**2) * levels)


def fitted_counts(spectra: np.ndarray, elution: np.ndarray) -> np.ndarray:
    return elution.astype(np.float32) @ spectra.T.astype(np.float32)


@dataclass
class Weights:
    """Inverse variances that follow the fit: lowered for outliers (Huber), and for channels that it cannot explain."""

    readings: Readings
    known_channel_variances: np.ndarray | None = None  # from an earlier fit, and not to be learnt again

    def __post_init__(self) -> None:
        self.values = np.empty(self.readings.counts.shape, np.float32)
        self.residuals = np.empty_like(self.values)  # times their weights
        self.channel_variances = np.zeros(self.readings.counts.shape[1], np.float32)
        if self.known_channel_variances is not None:
            self.channel_variances[:] = self.known_channel_variances

    def update(self, spectra: np.ndarray, elution: np.ndarray, rounds: int = 1) -> None:
        fitted = fitted_counts(spectra, elution)
        for _ in range(rounds):
            found = _weigh(self.readings, fitted, self.channel_variances, self.values, self.residuals)
            if self.known_channel_variances is None:
                self.channel_variances = found

    def scan_equations(self, spectra: np.ndarray, elution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Normal equations for each scan's amounts (N x R x R and N x R), from the factors given to `update`."""
        return _equations(self.values, self.residuals, spectra, elution)

    def channel_equations(self, spectra: np.ndarray, elution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for each channel's intensities."""
        return _equations(self.values.T, self.residuals.T, elution, spectra)


def _equations(
    weights: np.ndarray, residuals: np.ndarray, known: np.ndarray, current: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Built on the residuals, so that single precision limits the size of a step and not the answer."""
    rank = known.shape[1]
    rows, columns = np.triu_indices(rank)
    place = np.zeros((rank, rank), np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    known = known.astype(np.float32)
    grams = np.take(weights @ (known[:, rows] * known[:, columns]), place, axis=1).astype(np.float64)
    np.einsum("tii->ti", grams)[:] *= 1 + 3e-6  # stays positive definite after rounding
    return grams, residuals @ known + np.einsum("tij,tj->ti", grams, current)


@kernel
def _weigh(
    readings: Readings, fitted: np.ndarray, extra: np.ndarray, weights: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """Fill in weights and weighted residuals. Returns each channel's variance from persistent misfit."""
    counts, usable = readings.counts, readings.usable
    size = counts.shape[1]
    zero, relative, outlier = np.float32(0), np.float32(RELATIVE_ERROR**2), np.float32(1 / _OUTLIER)
    products, totals = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for t in range(len(counts)):
        floor, gain = np.float32(readings.floors[t]), np.float32(readings.gains[t])
        for c in range(size):
            level, residual = fitted[t, c] if fitted[t, c] > zero else zero, counts[t, c] - fitted[t, c]
            variance = floor + extra[c] + level * (gain + relative * level)
            limit = abs(residual) * np.sqrt(variance) * outlier
            weights[t, c] = usable[t, c] / (variance if variance > limit else limit)
            residuals[t, c] = weights[t, c] * residual
        if t >= 2:  # two scans apart, as deskewing makes neighbours alike
            for c in range(size):
                both = np.sqrt(weights[t, c]) * np.sqrt(weights[t - 2, c])
                products[c] += both * (counts[t, c] - fitted[t, c]) * (counts[t - 2, c] - fitted[t - 2, c])
                totals[c] += both
    for c in range(size):
        products[c] = _PERSISTENCE * products[c] / totals[c] if products[c] > 0 else 0.0
    return products


@kernel
def solve_nonnegative(grams: np.ndarray, cross: np.ndarray, values: np.ndarray) -> None:
    """Nonnegative least squares for each row of `values`, in place, by coordinate descent."""
    rank = values.shape[1]
    for i in range(len(values)):
        for _ in range(200):
            gain = 0.0
            for r in range(rank):
                slope, before = cross[i, r], values[i, r]
                for j in range(rank):
                    slope -= grams[i, r, j] * values[i, j]
                values[i, r] = max(before + slope / grams[i, r, r], 0.0) if grams[i, r, r] > 0 else 0.0
                gain += (values[i, r] - before) ** 2 * grams[i, r, r]
            if gain < 1e-6:  # in units of the noise variance
                break
