"""Undo the scan skew of a quadrupole, which reads each m/z at another moment of the scan.

A skew of s means that the highest m/z of the sweep is read s scans after the lowest.
"""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.prepare.noise import estimate_noise
from flexp2_cli.records.slices import Slices

_CANDIDATES = np.linspace(-1.5, 1.5, 61)
_CHANNELS = 24
_NEGLIGIBLE = 0.15  # scans
_LEAST_GAIN = 0.02


def sweep_positions(slices: Slices) -> np.ndarray:
    """Each channel's place in the sweep, from -0.5 to 0.5."""
    low, high = slices.mz_span
    return (slices.mz - (low + high) / 2) / (high - low) if high > low else np.zeros(len(slices.mz))


def _taps(offsets: np.ndarray) -> np.ndarray:
    """5 x n: the weights that give each channel at its offset, from the polynomial through five scans."""
    nodes = range(-2, 3)
    return np.array([np.prod([(offsets - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes])


def deskew(counts: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Scans x channels, with each channel moved back by the scans that it was read late."""
    if not lags.any():
        return counts
    padded = np.pad(counts, ((2, 2), (0, 0)), "reflect", reflect_type="odd")
    return np.einsum("tcj,jc->tc", np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), _taps(-lags))


def estimate_skew(windows: Sequence[Slices]) -> float:
    """The skew whose correction leaves the simplest data; 0 where no correction clearly helps.

    Skew adds the time derivative of each peak as a component of its own. The log-determinant of the
    channels' cross-products counts such components without knowing the rank.
    """
    complexity = sum((_complexity(window) for window in windows), np.zeros(len(_CANDIDATES)))
    best = int(np.argmin(complexity))
    if not 0 < best < len(_CANDIDATES) - 1 or complexity[len(_CANDIDATES) // 2] - complexity[best] < _LEAST_GAIN:
        return 0.0
    before, at, after = complexity[best - 1 : best + 2]
    skew = _CANDIDATES[best] + (_CANDIDATES[1] - _CANDIDATES[0]) * (before - after) / (2 * (before - 2 * at + after))
    return round(float(skew), 3) if abs(skew) >= _NEGLIGIBLE else 0.0


def _complexity(window: Slices) -> np.ndarray:
    usable = [k for k, one in enumerate(window.counts) if len(one) >= 7]
    if not usable:
        return np.zeros(len(_CANDIDATES))
    strength = sum(window.counts[k].std(0) for k in usable)
    if window.saturated:
        strength = strength * ~np.any([one.any(0) for one in window.saturated], axis=0)
    channels = np.argsort(-np.asarray(strength), kind="stable")[: min(_CHANNELS, np.count_nonzero(strength))]
    counts = [window.counts[k][:, channels].astype(np.float64) for k in usable]
    if len(channels) < 3:
        return np.zeros(len(_CANDIDATES))
    noise = estimate_noise(counts)
    # Smoothing first leaves little noise for the interpolation to change, which would bias the estimate.
    smooth = [(one[:-2] + 2 * one[1:-1] + one[2:]) / 4 for one in counts]
    value = np.concatenate([one[2:-2] for one in smooth])
    slope = np.concatenate([(one[:-4] - one[4:] + 8 * (one[3:-1] - one[1:-3])) / 12 for one in smooth])
    bend = np.concatenate([one[1:-3] + one[3:-1] - 2 * one[2:-2] for one in smooth])
    positions = sweep_positions(window)[channels]
    scale = np.sqrt(len(value) * (noise.floor + noise.gain * np.maximum(value.mean(0), 0)))
    terms = np.hstack([value / scale, -slope * positions / scale, bend * positions**2 / 2 / scale])
    blocks = (terms.T @ terms).reshape(3, len(channels), 3, len(channels))
    powers = _CANDIDATES[:, None] ** np.arange(3)
    grams = np.einsum("sa,sb,aibj->sij", powers, powers, blocks, optimize=True)
    return np.linalg.slogdet(grams + np.eye(len(channels)))[1]
