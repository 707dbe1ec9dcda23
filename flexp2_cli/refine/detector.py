"""Each run's noise."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.readings import Readings

_CONVICTION = 40.0  # readings that the usual noise counts as, in each run
_OUTLIER = 12.0  # variances; a larger square counts as this
_ROUNDS = 2
_THRESHOLD_DEVIATIONS = 2.5  # at most: a detector's threshold lies about so far above its noise
_PRECISION = 1e-6  # of the largest reading
_BEYOND_CHANCE = 8  # about six standard errors of a channel's excess variance
_ROUGHEST = 0.05  # of a reading: how badly a peak may be fitted. Noise is measured where it is larger than that


def learn_noise(readings: Readings, fitted: np.ndarray, usual: tuple[float, float] | None = None) -> Readings:
    """The readings with each run's floor and gain, measured on the roughness of what the fit leaves.

    Second differences along time hardly see a peak that is still missing. A run with little to go by takes the
    `usual` floor and gain, or else those of all runs.
    """
    largest = np.maximum.reduceat(fitted.max(1), readings.offsets[:-1])
    for _ in range(_ROUNDS):
        runs, channels = np.zeros((2, 2, readings.runs)), np.zeros((2, fitted.shape[1]), np.float32)
        _sum_roughness(runs, channels, readings, fitted)
        now, (found, cells) = np.array([readings.floors, readings.gains]), runs
        common = np.array(usual) if usual else _pooled(now, found, cells)
        floors, gains = (now * found + _CONVICTION * common[:, None]) / (cells + _CONVICTION)
        # One ion, or a reading just over the threshold, is no surprise. Nor is any better than single precision.
        least = np.max([gains / 2, readings.thresholds / _THRESHOLD_DEVIATIONS, _PRECISION * (largest + 1)], axis=0)
        readings = readings._replace(
            floors=np.maximum(floors, least**2).astype(np.float32),
            gains=gains.astype(np.float32),
            channel_floors=_channel_floors(readings.channel_floors, *channels),
        )
    return readings


def _pooled(now: np.ndarray, found: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return ((now * found).sum(1) + _CONVICTION * np.median(now, axis=1)) / (cells.sum(1) + _CONVICTION)


def _channel_floors(before: np.ndarray, excess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Only what is beyond chance."""
    weights = weights.astype(np.float64) + 1e-300
    estimate = before + excess / weights
    return np.where(estimate > _BEYOND_CHANCE / np.sqrt(weights), estimate, 0).astype(np.float32)


@kernel
def _sum_roughness(runs: np.ndarray, channels: np.ndarray, readings: Readings, fitted: np.ndarray) -> None:
    """Sums of squared second differences in units of their variance.

    `runs` is (squares, cells) x (floor, gain) x K, each cell split by the two terms' shares of its variance.
    `channels` is (excess variance, weight) x n.
    """
    counts, usable, offsets, channel_floors = (
        readings.counts,
        readings.usable,
        readings.offsets,
        readings.channel_floors,
    )
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    excess, weights = channels[0], channels[1]
    for k in range(len(offsets) - 1):
        for t in range(offsets[k] + 1, offsets[k + 1] - 1):
            floor, gain, threshold = readings.floors[k], readings.gains[k], readings.thresholds[k]
            floor_squares = gain_squares = floor_cells = gain_cells = zero
            for c in range(counts.shape[1]):
                level = max(fitted[t, c], zero)
                noise, stray = floor + channel_floors[c] + gain * level, np.float32(_ROUGHEST**2) * level * level
                bend = counts[t - 1, c] + counts[t + 1, c] - two * counts[t, c]
                bend -= fitted[t - 1, c] + fitted[t + 1, c] - two * fitted[t, c]
                square = min(bend * bend / (np.float32(6) * noise), np.float32(_OUTLIER))
                weight = usable[t - 1, c] * usable[t, c] * usable[t + 1, c] * np.float32(stray < noise) / noise
                excess[c] += weight * (square - one)
                weights[c] += weight / noise
                weight *= np.float32(level >= two * threshold)  # nearer to it, the threshold cuts the noise
                floor_squares += weight * floor * square
                gain_squares += weight * gain * level * square
                floor_cells += weight * floor
                gain_cells += weight * gain * level
            runs[0, 0, k] += floor_squares
            runs[0, 1, k] += gain_squares
            runs[1, 0, k] += floor_cells
            runs[1, 1, k] += gain_cells
