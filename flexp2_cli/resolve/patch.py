"""The readings that bear on one component, weighted for the test of whether it is a compound."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.flicker import FLICKERING
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import Signal

_HIDDEN = 4.0  # times the variance, for a reading that was not stored


class Patch(NamedTuple):
    """m scans x q ions, in single precision."""

    precisions: np.ndarray  # of the noise alone
    weights: np.ndarray  # of noise and leeway
    pulls: np.ndarray  # residuals times weights
    sums: np.ndarray  # 5 x q, for `unsteadiness`


def weigh_patch(
    signal: Signal,
    scans: np.ndarray,
    ions: np.ndarray,
    profile: np.ndarray,
    levels: np.ndarray,
    leeways: np.ndarray,
    inflation: float,
) -> Patch:
    """`levels` bring counting noise, and `leeways` are standard deviations; both are m x q, and are used up.

    `profile` (m) is the component's, and `inflation` multiplies the variance of the noise.
    """
    patch = Patch(levels, leeways, np.empty_like(levels), np.zeros((5, len(ions)), np.float32))
    squares = ((profile / profile.max()) ** 2).astype(np.float32)
    _fill(patch, signal.readings, signal.residuals, scans, ions, squares, np.float32(inflation), FLICKERING)
    return patch


def unsteadiness(patch: Patch, channel_floors: np.ndarray, height: float, spectrum: np.ndarray) -> np.ndarray:
    """Per ion: the variance of its intensity in the component from scan to scan, beyond the detector's noise."""
    excess, squares, fourth_powers, flickering, total = patch.sums.astype(np.float64)
    rough = (np.maximum(excess, 0) + 2 * channel_floors * squares) / (height**2 * fourth_powers + 1e-30)
    # A profile can follow the jumps of its only ion, and leave no residual.
    return rough + (spectrum * flickering / (total + 1e-30)) ** 2


@kernel
def _fill(
    patch: Patch,
    readings: Readings,
    all_residuals: np.ndarray,
    scans: np.ndarray,
    ions: np.ndarray,
    squares: np.ndarray,
    inflation: float,
    flickering: float,
) -> None:
    """The precisions start out as levels, and the weights as leeways."""
    precisions, weights, pulls, sums = patch
    all_counts, all_usable, size = readings.counts, readings.usable, len(ions)
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    counts, usable, floors = np.zeros(size, np.float32), np.zeros(size, np.float32), np.zeros(size, np.float32)
    residuals, noise_before = np.zeros((len(scans), size), np.float32), np.zeros(size, np.float32)
    for j in range(size):
        floors[j] = readings.channel_floors[ions[j]]
    for i in range(len(scans)):
        t = scans[i]
        floor, gain, threshold = readings.floors[t], readings.gains[t], readings.thresholds[t]
        for j in range(size):
            c = np.uint64(ions[j])
            counts[j], usable[j], residuals[i, j] = all_counts[t, c], all_usable[t, c], all_residuals[t, c]
        for j in range(size * (i >= 2)):  # the roughness of the scan before
            bend = residuals[i, j] - two * residuals[i - 1, j] + residuals[i - 2, j]
            weight = squares[i - 1] * weights[i - 1, j]
            sums[0, j] += weight * (bend * bend / np.float32(6) - two * noise_before[j])
            sums[1, j] += weight
            sums[2, j] += weight * squares[i - 1]
        for j in range(size):
            level = max(precisions[i, j], zero)
            hidden = np.float32(_HIDDEN) if (counts[j] == zero) & (level < threshold) else one
            noise = (floor + floors[j] + gain * level) * inflation * hidden / (usable[j] + np.float32(1e-12))
            precisions[i, j], noise_before[j] = one / noise, noise * usable[j] * usable[j]
            weights[i, j] = one / (noise + weights[i, j] * weights[i, j])
        for j in range(size):
            pulls[i, j] = weights[i, j] * residuals[i, j]
            sums[3, j] += counts[j] if usable[j] == flickering else zero
            sums[4, j] += abs(counts[j])
