"""Each run's noise, on the scale of a peak. Many instruments smooth it, so that from scan to scan it seems less."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import fitted_counts

_BLOCK = 1.2  # typical peak widths, over which readings are summed
_CONVICTION = 30.0  # sums that the usual noise counts as, in each run
_OUTLIER = 10.0  # variances; a larger square counts as this
_ROUNDS = 3
_THRESHOLD_DEVIATIONS = 2.5  # at most: a detector's threshold lies about so far above its noise
_PRECISION = 1e-6  # of the largest reading
_BEYOND_CHANCE = 8  # about six standard errors of a channel's excess variance
_ROUGHEST = 0.03  # of a reading: how badly a peak may be fitted. Noise is measured where it is larger than that


def with_noise(fit: Fit, usual: tuple[float, float] | None = None) -> Fit:
    """With each run's floor and gain, from the second differences of the sums of what the fit leaves.

    A run with little to go by takes the `usual` floor and gain, or else those of all runs.
    """
    readings = fit.readings
    block = max(round(_BLOCK * fit.instrument.width / float(np.median(readings.scan_times))), 1)
    sums, offsets = _sum_blocks(readings, fitted_counts(fit), fit.background, block)
    largest = np.maximum.reduceat(np.append(sums[1].max(1), 0), offsets[:-1])
    for last in [False] * (_ROUNDS - 1) + [True]:
        runs, channels = np.zeros((2, 2, readings.runs)), np.zeros((2, sums.shape[2]), np.float32)
        _sum_roughness(runs, channels, readings, sums, offsets, block)
        now, (found, cells) = np.array([readings.floors, readings.gains]), runs
        common = np.array(usual) if usual else _pooled(now, found, cells)
        floors, gains = (now * found + _CONVICTION * common[:, None]) / (cells + _CONVICTION)
        # One ion, or a reading just over the threshold, is no surprise. Nor is any better than single precision.
        least = np.max([gains / 2, readings.thresholds / _THRESHOLD_DEVIATIONS, _PRECISION * (largest + 1)], axis=0)
        readings = readings._replace(
            floors=np.maximum(floors, least**2).astype(np.float32),
            gains=gains.astype(np.float32),
            channel_floors=_channel_floors(readings.channel_floors, *channels) if last else readings.channel_floors,
        )
    return fit.with_same_profiles(readings=readings)


def _pooled(now: np.ndarray, found: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """From the runs that are not far noisier than most."""
    own = (now * found + np.median(now, axis=1, keepdims=True)) / (cells + 1)
    is_usual = own <= 4 * np.median(own, axis=1, keepdims=True)
    total, count = (now * found * is_usual).sum(1), (cells * is_usual).sum(1)
    return (total + _CONVICTION * np.median(now, axis=1)) / (count + _CONVICTION)


def _channel_floors(before: np.ndarray, excess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Only what is beyond chance, and beyond what most channels have: that is the runs' own."""
    weights = weights.astype(np.float64) + 1e-300
    changes = excess / weights
    estimate = before + changes - (np.median(changes[weights > 1e-200]) if (weights > 1e-200).any() else 0)
    return np.where(estimate > _BEYOND_CHANCE / np.sqrt(weights), estimate, 0).astype(np.float32)


@kernel
def _sum_blocks(readings: Readings, fitted: np.ndarray, background: np.ndarray, block: int) -> tuple:
    """For each whole block of scans and each channel, the mean of: the residual, the level, its part above the
    background, and how usable it is. Also where each run's blocks begin.
    """
    counts, usable, offsets, share = readings.counts, readings.usable, readings.offsets, np.float32(1 / block)
    starts = np.zeros(len(offsets), np.int64)
    for k in range(len(offsets) - 1):
        starts[k + 1] = starts[k] + (offsets[k + 1] - offsets[k]) // block
    sums = np.zeros((4, starts[-1], counts.shape[1]), np.float32)
    for k in range(len(offsets) - 1):
        for t in range(offsets[k], offsets[k] + block * (starts[k + 1] - starts[k])):
            b, j = starts[k] + (t - offsets[k]) // block, readings.knots[t]
            for c in range(counts.shape[1]):
                sums[0, b, c] += share * (counts[t, c] - fitted[t, c])
                sums[1, b, c] += share * max(fitted[t, c], np.float32(0))
            for c in range(counts.shape[1]):
                sums[2, b, c] += share * max(fitted[t, c] - max(background[j, c], background[j + 1, c]), np.float32(0))
                sums[3, b, c] += share * usable[t, c]
    return sums, starts


@kernel
def _sum_roughness(
    runs: np.ndarray, channels: np.ndarray, readings: Readings, sums: np.ndarray, offsets: np.ndarray, block: int
) -> None:
    """Sums of squared second differences in units of their variance.

    `runs` is (squares, cells) x (floor, gain) x K, each cell split by the two terms' shares of its variance.
    `channels` is (excess variance, weight) x n.
    """
    residuals, levels, peaks, usable, channel_floors = sums[0], sums[1], sums[2], sums[3], readings.channel_floors
    zero, one, two, scans = np.float32(0), np.float32(1), np.float32(2), np.float32(block)
    excess, weights = channels[0], channels[1]
    for k in range(len(offsets) - 1):
        floor, gain, threshold = readings.floors[k], readings.gains[k], readings.thresholds[k]
        for b in range(offsets[k] + 1, offsets[k + 1] - 1):
            floor_squares = gain_squares = floor_cells = gain_cells = zero
            for c in range(sums.shape[2]):
                level = (levels[b - 1, c] + levels[b + 1, c] + two * two * levels[b, c]) * np.float32(1 / 6)
                noise = floor + channel_floors[c] + gain * level
                stray = np.float32(_ROUGHEST) * max(peaks[b - 1, c], peaks[b, c], peaks[b + 1, c])
                bend = residuals[b - 1, c] + residuals[b + 1, c] - two * residuals[b, c]
                is_clean = (usable[b - 1, c] + usable[b, c] + usable[b + 1, c] > np.float32(2.99)) & (scans * stray * stray < noise)
                inverse = one / noise
                square, weight = min(scans * bend * bend * inverse * np.float32(1 / 6), np.float32(_OUTLIER)), inverse * np.float32(is_clean)
                excess[c] += weight * (square - one)
                weights[c] += weight * inverse
                # Nearer to the threshold, it cuts the noise.
                weight *= np.float32(min(levels[b - 1, c], levels[b, c], levels[b + 1, c]) >= two * threshold)
                floor_squares += weight * floor * square
                gain_squares += weight * gain * level * square
                floor_cells += weight * floor
                gain_cells += weight * gain * level
            runs[0, 0, k] += floor_squares
            runs[0, 1, k] += gain_squares
            runs[1, 0, k] += floor_cells
            runs[1, 1, k] += gain_cells
