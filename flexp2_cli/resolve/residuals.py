"""How well a fit gives each scan."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.measurement import ScanResiduals
from flexp2_cli.refine.readings import Readings
from flexp2_cli.tuning import MODEL_ERROR


def scan_residuals(readings: Readings, fitted: np.ndarray) -> ScanResiduals:
    return ScanResiduals(*_sum_over_channels(readings, fitted))


@kernel
def _sum_over_channels(readings: Readings, fitted: np.ndarray) -> np.ndarray:
    counts, usable, channel_floors, zero = readings.counts, readings.usable, readings.channel_floors, np.float32(0)
    sums, recent = np.zeros((6, len(counts)), np.float32), np.zeros((2, counts.shape[1]), np.float32)
    for k in range(len(readings.floors)):
        floor, gain, threshold = readings.floors[k], readings.gains[k], readings.thresholds[k]
        for t in range(readings.offsets[k], readings.offsets[k + 1]):
            current = energy = left = lasting = squares = lit = zero
            earlier = recent[t % 2]
            for c in range(counts.shape[1]):
                count, level = counts[t, c], max(fitted[t, c], zero)
                is_hidden = (count == zero) & (threshold > zero)
                residual = usable[t, c] * (min(threshold - level, zero) if is_hidden else count - fitted[t, c])
                # A reading far above the fit brings its own counting noise.
                variance = floor + channel_floors[c] + gain * (level + max(residual, zero) * np.float32(0.5))
                current = current + count
                energy = energy + usable[t, c] * count * count
                left = left + residual * residual
                squares += residual * residual / (variance + np.float32(MODEL_ERROR**2) * level * level)
                lit += np.float32(residual != zero)
                lasting += residual * earlier[c]
                earlier[c] = residual
            sums[0, t], sums[1, t], sums[2, t], sums[4, t], sums[5, t] = current, energy, left, squares, lit
            if t >= readings.offsets[k] + 2:
                sums[3, t - 1] = lasting
    return sums
