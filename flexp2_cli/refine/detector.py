"""Each run's noise, on the scale of a peak (equation 3). Many instruments smooth it from scan to scan."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import fitted_counts

_BLOCK = 1.2  # typical peak widths, over which readings are summed
_PRIOR_WEIGHT = 30.0  # sums that the usual noise counts as, in each run
_OUTLIER = 10.0  # variances; a larger square counts as this
_ROUNDS = 3  # of reweighting, since the weights depend on the noise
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
    misfits = np.maximum((fit.heights * fit.shape_errors).sum(1) / (fit.heights.sum(1) + 1e-30), _ROUGHEST)
    for last in [False] * (_ROUNDS - 1) + [True]:
        runs, channels = np.zeros((readings.runs, 6)), np.zeros((2, sums.shape[2]), np.float32)
        _sum_roughness(runs, channels, readings, sums, offsets, block, misfits)
        now = np.column_stack([readings.floors, readings.gains]).astype(float)
        floors, gains = _regressed(runs, now, np.array(usual) if usual else _pooled(runs, now), _PRIOR_WEIGHT).T
        # One ion, or a reading just over the threshold, is no surprise. Nor is any better than single precision.
        least = np.max([gains / 2, readings.thresholds / _THRESHOLD_DEVIATIONS, _PRECISION * (largest + 1)], axis=0)
        readings = readings._replace(
            floors=np.maximum(floors, least**2).astype(np.float32),
            gains=gains.astype(np.float32),
            channel_floors=_channel_floors(readings.channel_floors, *channels) if last else readings.channel_floors,
        )
    return fit.with_same_profiles(readings=readings)


def _regressed(sums: np.ndarray, now: np.ndarray, usual: np.ndarray, prior_weight: float) -> np.ndarray:
    """Rows of floor and gain, by weighted least squares. The `sums` are in units of those that hold `now`."""
    ties = prior_weight * (now / np.maximum(usual, now)) ** 2
    grams = sums[:, [[0, 1], [1, 2]]] + ties[:, :, None] * np.eye(2)
    factors = np.linalg.solve(grams, (sums[:, 3:5] + ties * usual / now)[:, :, None])[:, :, 0]
    return now * np.clip(factors, 1 / _OUTLIER, _OUTLIER)


def _pooled(sums: np.ndarray, now: np.ndarray) -> np.ndarray:
    """From the runs that are not far noisier than most."""
    typical = np.median(now, axis=0)
    noisiness = (sums[:, 3:5].sum(1) + 1) / (sums[:, 5] + 1) * (now / typical).mean(1)
    floor, gain = (typical / now).T * (noisiness <= 4 * np.median(noisiness))
    scaled = sums[:, :5] * np.column_stack([floor * floor, floor * gain, gain * gain, floor, gain])
    return _regressed(scaled.sum(0, keepdims=True), typical[None], typical, 1.0)[0]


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
    runs: np.ndarray,
    channels: np.ndarray,
    readings: Readings,
    sums: np.ndarray,
    offsets: np.ndarray,
    block: int,
    misfits: np.ndarray,
) -> None:
    """Sums of squared second differences in units of their variance.

    `runs` (K x 6) holds the normal equations in the floor's and the gain's shares of each variance, and the cells.
    `channels` is (excess variance, weight) x n.
    """
    residuals, levels, peaks, usable, channel_floors = sums[0], sums[1], sums[2], sums[3], readings.channel_floors
    zero, one, two, scans = np.float32(0), np.float32(1), np.float32(2), np.float32(block)
    excess, weights = channels[0], channels[1]
    for k in range(len(offsets) - 1):
        floor, gain, threshold = readings.floors[k], readings.gains[k], readings.thresholds[k]
        for b in range(offsets[k] + 1, offsets[k + 1] - 1):
            lows = mixed = highs = low_squares = high_squares = cells = zero
            for c in range(sums.shape[2]):
                level = (levels[b - 1, c] + levels[b + 1, c] + two * two * levels[b, c]) * np.float32(1 / 6)
                noise = floor + channel_floors[c] + gain * level
                stray = np.float32(misfits[k]) * max(peaks[b - 1, c], peaks[b, c], peaks[b + 1, c])
                bend = residuals[b - 1, c] + residuals[b + 1, c] - two * residuals[b, c]
                is_clean = (usable[b - 1, c] + usable[b, c] + usable[b + 1, c] > np.float32(2.99)) & (
                    scans * stray * stray < noise
                )
                inverse = one / noise
                square = min(scans * bend * bend * inverse * np.float32(1 / 6), np.float32(_OUTLIER))
                weight = inverse * np.float32(is_clean)
                excess[c] += weight * (square - one)
                weights[c] += weight * inverse
                # Nearer to the threshold, it cuts the noise.
                weight *= np.float32(min(levels[b - 1, c], levels[b, c], levels[b + 1, c]) >= two * threshold)
                low, high = weight * floor, weight * gain * level
                lows, mixed, highs = lows + low * low, mixed + low * high, highs + high * high
                low_squares = low_squares + low * square
                high_squares = high_squares + high * square
                cells = cells + low + high
            for i, total in enumerate((lows, mixed, highs, low_squares, high_squares, cells)):
                runs[k, i] += total
