"""Single-ion peaks in what a fit leaves, by matched filters of some widths."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import BLOCK
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.signal import Weighed
from flexp2_cli.refine.vectors import add_scaled
from flexp2_cli.resolve.evidence import beyond_chance
from flexp2_cli.tuning import BY_CHANCE

WIDTH_STEP, _FILTERS = 3, 3  # a factor from one filter to the next: a peak between two widths loses 7%
_NARROWEST = 0.8  # typical peak widths, of the first filter
_BLOCKS_PER_WIDTH = 1.2  # scans are summed to so few, so that five taps hold a bell of any width
_TAPS = np.exp(-((np.arange(-2, 3) / _BLOCKS_PER_WIDTH) ** 2) / 2).astype(np.float32)
_SPIKE = 0.85  # of a hit's chi-square in one reading: that is no peak
_CLEAN = 0.3  # of the fitted signal in its channel, for a hit to stand out of it


class Hits(NamedTuple):
    """Each is one ion of one run, seen at one time through a filter of one width."""

    places: np.ndarray  # equal for the hits that differ only in their ion
    runs: np.ndarray
    times: np.ndarray
    widths: np.ndarray
    ions: np.ndarray
    heights: np.ndarray
    squares: np.ndarray  # chi-square
    gains: np.ndarray  # the same beyond chance
    is_clean: np.ndarray  # it stands out of the signal that is fitted there

    def where(self, kept: np.ndarray) -> "Hits":
        return Hits(*(column[kept] for column in self))


class _Blocks(NamedTuple):
    """Sums of neighbouring scans."""

    weights: np.ndarray
    pulls: np.ndarray
    times: np.ndarray
    offsets: np.ndarray  # K + 1


def find_hits(fit: Fit, weighed: Weighed, least: float) -> Hits:
    """At the places whose ions gain more than the `least` together."""
    readings, scan_time = fit.readings, float(np.median(fit.readings.scan_times))
    scans = max(round(_NARROWEST * fit.instrument.width / scan_time / _BLOCKS_PER_WIDTH), 1)
    blocks = _Blocks(*_sum_blocks(weighed.weights, weighed.pulls, readings.times, readings.offsets, scans))
    width = _BLOCKS_PER_WIDTH * scans * scan_time
    parts, places = [_hits_in(blocks, scans, width, readings.offsets, weighed, True)], len(blocks.times)
    # A wider bell than a run has room for cannot be told from a background.
    while len(parts) < _FILTERS and np.diff(blocks.offsets).max() >= len(_TAPS) * WIDTH_STEP:
        blocks, scans, width = _Blocks(*_sum_blocks(*blocks, WIDTH_STEP)), scans * WIDTH_STEP, width * WIDTH_STEP
        wider = _hits_in(blocks, scans, width, readings.offsets, weighed, False)
        parts.append(wider._replace(places=places + wider.places))
        places += len(blocks.times)
    hits = Hits(*map(np.concatenate, zip(*parts, strict=True)))
    return hits.where(np.bincount(hits.places, hits.gains)[hits.places] > least)


def _hits_in(blocks: _Blocks, scans: int, width: float, offsets: np.ndarray, weighed: Weighed, is_finest: bool) -> Hits:
    """Of one filter. Each block is so many `scans`, and the `offsets` are those of the runs' scans."""
    pulled, information = _filter(blocks.weights, blocks.pulls, blocks.offsets)
    found = np.flatnonzero(pulled * pulled > BY_CHANCE * information)
    places, ions = np.divmod(found, pulled.shape[1])
    heights = pulled.ravel()[found] / (information.ravel()[found].astype(float) + 1e-30)
    squares = heights * pulled.ravel()[found]
    runs = np.searchsorted(blocks.offsets, places, "right") - 1
    firsts = offsets[runs] + scans * (places - blocks.offsets[runs])
    if is_finest:
        squares *= ~_are_spikes(weighed, firsts, scans, ions, squares)
    is_clean = heights > _CLEAN * weighed.fitted[np.minimum(firsts + scans // 2, offsets[runs + 1] - 1), ions]
    widths = np.full(len(found), width)
    return Hits(places, runs, blocks.times[places], widths, ions, heights, squares, beyond_chance(squares), is_clean)


def _are_spikes(weighed: Weighed, firsts: np.ndarray, block: int, ions: np.ndarray, squares: np.ndarray) -> np.ndarray:
    scans = np.clip(firsts[:, None] + np.arange(-2 * block, 3 * block), 0, len(weighed.pulls) - 1)
    own = np.maximum(weighed.pulls[scans, ions[:, None]], 0) ** 2 / (weighed.weights[scans, ions[:, None]] + 1e-30)
    return own.max(1, initial=0) > _SPIKE * np.maximum(own.sum(1), squares)


@kernel
def _sum_blocks(weights: np.ndarray, pulls: np.ndarray, times: np.ndarray, offsets: np.ndarray, block: int) -> tuple:
    """The same four, for the sums of `block` scans."""
    starts, size = np.zeros(len(offsets), np.int64), weights.shape[1]
    for k in range(len(offsets) - 1):
        starts[k + 1] = starts[k] + (offsets[k + 1] - offsets[k] + block - 1) // block
    summed, pulled = np.zeros((starts[-1], size), np.float32), np.zeros((starts[-1], size), np.float32)
    middles = np.zeros(starts[-1])
    for k in range(len(offsets) - 1):
        for t in range(offsets[k], offsets[k + 1]):
            b = starts[k] + (t - offsets[k]) // block
            middles[b] += (times[t] - middles[b]) / (1 + (t - offsets[k]) % block)
            add_scaled(summed, b, weights, t, np.float32(1), size // BLOCK)
            add_scaled(pulled, b, pulls, t, np.float32(1), size // BLOCK)
    return summed, pulled, middles, starts


@kernel
def _filter(weights: np.ndarray, pulls: np.ndarray, offsets: np.ndarray) -> tuple:
    """The pull on the height of a bell at each block and channel, where it is positive, and the information."""
    pulled, information = np.zeros(weights.shape, np.float32), np.zeros(weights.shape, np.float32)
    reach, size = len(_TAPS) // 2, weights.shape[1]
    for k in range(len(offsets) - 1):
        for b in range(offsets[k], offsets[k + 1]):
            for other in range(max(b - reach, offsets[k]), min(b + reach + 1, offsets[k + 1])):
                add_scaled(pulled, b, pulls, other, _TAPS[other - b + reach], size // BLOCK)
                add_scaled(information, b, weights, other, _TAPS[other - b + reach] ** 2, size // BLOCK)
            for c in range(size):
                pulled[b, c] = max(pulled[b, c], np.float32(0))
    return pulled, information
