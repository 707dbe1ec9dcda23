"""How far each reading can be trusted, and the normal equations that follow."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.threshold import below_threshold

ROUNDING = 3e-6  # of a diagonal: added to it, a Gram matrix from single precision stays positive definite
_OUTLIER = 3.0  # standard deviations, beyond which a reading pulls no harder (Huber)
# A zero far below the threshold says next to nothing. It keeps this share of its weight, so that steps stay short.
_LEAST_WEIGHT = 0.1
# Misfit that persists from scan to scan does not average out as noise does, so it counts this many times.
_PERSISTENCE = 45.0
_OWN_MISFIT = 3.0  # times what a sample shows itself, at most


class Equations(NamedTuple):
    """For each of m scans or channels: a Gram matrix, of which only overlapping pairs are held, and a gradient."""

    pairs: np.ndarray  # m x P, float32; the last column is zero
    places: np.ndarray  # R x R, the column of each pair
    pulls: np.ndarray  # m x R, float32: minus half the gradient of the cost

    def grams(self) -> np.ndarray:
        """m x R x R"""
        grams = self.pairs[:, self.places].astype(np.float64)
        np.einsum("tii->ti", grams)[:] *= 1 + ROUNDING
        return grams


def scan_equations(signal: Signal, overlaps: np.ndarray) -> Equations:
    """For a change of each scan's amounts. `overlaps` (R x R) says which pairs are needed."""
    weights, pulls = weigh(signal)
    return normal_equations(weights, pulls, signal.spectra, overlaps)


def channel_equations(signal: Signal, overlaps: np.ndarray, profiles: np.ndarray) -> Equations:
    """For a change of each channel's intensities in some profiles (N x Q)."""
    weights, pulls = weigh(signal)
    return normal_equations(weights.T, pulls.T, profiles, overlaps)


def normal_equations(weights: np.ndarray, pulls: np.ndarray, known: np.ndarray, overlaps: np.ndarray) -> Equations:
    """For each row of `weights` and `pulls` (m x cells), in the amounts of the `known` columns (cells x R).

    They are built on the residuals, so that single precision limits the size of a step and not the answer.
    """
    rows, columns = np.nonzero(np.triu(overlaps))
    places = np.full(overlaps.shape, len(rows))
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    known = np.ascontiguousarray(known.T, np.float32)
    products = np.zeros((len(rows) + 1, known.shape[1]), np.float32)
    for product, row, column in zip(products, rows, columns, strict=False):
        np.multiply(known[row], known[column], out=product)
    return Equations(weights @ products.T, places, pulls @ known.T)


def weigh(signal: Signal) -> tuple[np.ndarray, np.ndarray]:
    """N x n: each reading's weight, and its residual times that weight."""
    weights, pulls = np.empty_like(signal.fitted), np.empty_like(signal.fitted)
    _weigh(signal.readings, signal.fitted, weights, pulls)
    return weights, pulls


def with_misfits(signal: Signal, usual: np.ndarray | None = None) -> Readings:
    """The readings, with less weight on the channels that hold something which the signal lacks.

    One sample says too little to tell, so the `usual` variances (n) come from all. But a sample that shows far less
    keeps its weight: what strong samples leave must not take a weak one's best ions.
    """
    readings, (weights, pulls) = signal.readings, weigh(signal)
    products, totals = _lasting_residuals(readings.counts, weights, pulls, readings.offsets)
    totals += 1e-30
    usual = _PERSISTENCE * products.sum(0) / totals.sum(0) if usual is None else usual
    misfits = np.minimum(usual, _OWN_MISFIT * _PERSISTENCE * products / totals)
    return readings._replace(channel_misfits=np.maximum(misfits, 0).astype(np.float32))


@kernel
def _weigh(readings: Readings, fitted: np.ndarray, weights: np.ndarray, pulls: np.ndarray) -> None:
    counts, usable, channel_floors = readings.counts, readings.usable, readings.channel_floors
    misfits, zero, one, relative = readings.channel_misfits, np.float32(0), np.float32(1), np.float32(LEEWAY**2)
    for k in range(len(misfits)):
        for t in range(readings.offsets[k], readings.offsets[k + 1]):
            floor, gain, threshold = readings.floors[t], readings.gains[t], readings.thresholds[t]
            for c in range(counts.shape[1]):
                level = max(fitted[t, c], zero)
                noise = floor + channel_floors[c] + level * (gain + relative * level)
                hidden, share = below_threshold(level, threshold, np.sqrt(noise))
                deviation = np.sqrt(noise + misfits[k, c])
                is_hidden = (counts[t, c] == zero) & (threshold > zero)
                residual = hidden if is_hidden else counts[t, c] - fitted[t, c]
                weight = usable[t, c] / (deviation * max(deviation, abs(residual) * np.float32(1 / _OUTLIER)))
                weights[t, c] = weight * (max(share, np.float32(_LEAST_WEIGHT)) if is_hidden else one)
                pulls[t, c] = weight * residual


@kernel
def _lasting_residuals(counts: np.ndarray, weights: np.ndarray, pulls: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """2 x K x n: products of residuals two scans apart, in which noise has no share, and their weights.

    What is within the leeway of a tall peak is left out, or that would take all weight from the baseline beside it.
    The arguments are used up.
    """
    size, leeway = weights.shape[1], np.float32(2 * LEEWAY)
    sums = np.zeros((2, len(offsets) - 1, size), np.float32)
    for k in range(len(offsets) - 1):
        products, totals = sums[0, k], sums[1, k]
        for t in range(offsets[k], offsets[k + 1]):
            for c in range(size):
                weights[t, c] = root = np.sqrt(weights[t, c])
                score, allowed = pulls[t, c] / (root + np.float32(1e-30)), leeway * abs(counts[t, c]) * root
                pulls[t, c] = score - min(max(score, -allowed), allowed)
            for c in range(size * (t >= offsets[k] + 2)):
                products[c] += pulls[t, c] * pulls[t - 2, c]
                totals[c] += weights[t, c] * weights[t - 2, c]
    return sums
