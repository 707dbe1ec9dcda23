"""Look for further compounds in what a fit leaves: single-ion peaks of any width that have one apex."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import BLOCK
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.signal import Weighed, weigh_for_test
from flexp2_cli.refine.vectors import add_scaled
from flexp2_cli.resolve.evidence import beyond_chance
from flexp2_cli.tuning import BY_CHANCE

# A missing compound inflates the model error that is measured on the peak above it, and would so hide from the search.
_MOST_MODEL_ERROR = 0.01
_BLOCKS_PER_WIDTH = 1.2
_TAPS = np.exp(-((np.arange(-2, 3) / _BLOCKS_PER_WIDTH) ** 2) / 2).astype(np.float32)
_FILTERS, _WIDTH_STEP = 3, 3  # a peak between two widths loses 7%
_SPIKE = 0.85  # of a hit's chi-square in one reading: that is no peak
_WORTH_A_LOOK = 12.0  # chi-square in one run; the others may add the rest
_CLEAN = 0.3  # of the fitted signal in its channel, for a hit to stand out of it
_SAME_APEX, _SAME_PEAK = 1.2, 4.0  # widths


class Candidate(NamedTuple):
    time: float  # on the common axis
    width: float
    spectrum: np.ndarray  # n: the heights of its clear ions
    run: int  # that shows it best
    evidence: float  # over all runs
    clearness: float  # its signal-to-noise ratio in that run


class _Hits(NamedTuple):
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

    def where(self, kept: np.ndarray) -> "_Hits":
        return _Hits(*(column[kept] for column in self))


def search(fit: Fit, least: float, tried: Sequence[Candidate] = ()) -> Iterator[Candidate]:
    """Those with the `least` evidence, the strongest first, and none where one was `tried` in vain."""
    hits = _find_hits(fit, weigh_for_test(fit, np.minimum(fit.compounds.model_errors, _MOST_MODEL_ERROR)))
    for one in tried:
        is_alike = np.abs(np.log(hits.widths / one.width)) < np.log(1.5 * _WIDTH_STEP)
        is_near = np.abs(hits.times - one.time) < 2 * _SAME_APEX * np.maximum(hits.widths, one.width)
        hits = hits.where(~(is_alike & is_near & (one.spectrum[hits.ions] > 0)))
    return _candidates(hits, fit, _WORTH_A_LOOK, least)


def search_each_run(fit: Fit, weighed: Weighed, least: float) -> Iterator[Candidate]:
    """Those with the `least` evidence in one run alone."""
    hits = _find_hits(fit, weighed)
    for k in np.unique(hits.runs):
        yield from _candidates(hits.where(hits.runs == k), fit, least, least)


def _candidates(hits: _Hits, fit: Fit, worth: float, least: float) -> Iterator[Candidate]:
    """Each starts from a place that is `worth` so much in one run."""
    while len(hits.places):
        totals = np.bincount(hits.places, hits.gains)
        if not totals.max() > worth:
            return
        seed, spectrum = hits.where(hits.places == totals.argmax()), np.zeros(fit.readings.counts.shape[1])
        if seed.gains @ seed.is_clean > least / 2:  # the others may be what a larger peak strays by
            seed = seed.where(seed.is_clean)
        spectrum[seed.ions], time, width = seed.heights, float(seed.times[0]), float(seed.widths[0])
        apart, has_ion = np.abs(hits.times - time), spectrum[hits.ions] > 0
        alike = hits.where(
            (apart < _SAME_APEX * width) & (hits.widths < 1.5 * width) & (hits.widths > width / 1.5) & has_ion
        )
        best = np.zeros(fit.readings.runs)
        np.maximum.at(best, alike.runs, np.bincount(alike.places, alike.gains)[alike.places])
        is_taken = (has_ion & (apart < _SAME_PEAK * width + 2 * hits.widths)) | (hits.places == seed.places[0])
        if best.sum() > least:
            yield Candidate(
                time, width, spectrum, int(seed.runs[0]), float(best.sum()), float(np.sqrt(seed.squares.sum()))
            )
            is_taken |= apart < _SAME_APEX * np.maximum(hits.widths, width)
        hits = hits.where(~is_taken & (totals[hits.places] > worth / 2))


def _find_hits(fit: Fit, weighed: Weighed) -> _Hits:
    readings, scan_time = fit.readings, float(np.median(fit.readings.scan_times))
    block = max(round(0.8 * fit.instrument.width / scan_time / _BLOCKS_PER_WIDTH), 1)
    weights, pulls, times, offsets = weighed.weights, weighed.pulls, readings.times, readings.offsets
    width, parts, taken = _BLOCKS_PER_WIDTH * block * scan_time, [], 0
    scans = 1
    for level in range(_FILTERS):
        weights, pulls, times, offsets = _sum_blocks(weights, pulls, times, offsets, block)
        scans *= block
        pulled, information = _filter(weights, pulls, offsets)
        found = np.flatnonzero(pulled * pulled > BY_CHANCE * information)
        places, ions = np.divmod(found, pulled.shape[1])
        heights = pulled.ravel()[found] / (information.ravel()[found].astype(float) + 1e-30)
        runs, chi = np.searchsorted(offsets, places, "right") - 1, heights * pulled.ravel()[found]
        levels = weighed.fitted[
            np.minimum(
                readings.offsets[runs] + scans * (places - offsets[runs]) + scans // 2, readings.offsets[runs + 1] - 1
            ),
            ions,
        ]
        if not level:
            chi *= ~_are_spikes(weighed, readings.offsets[runs] + block * (places - offsets[runs]), block, ions, chi)
        parts.append(
            (
                taken + places,
                runs,
                times[places],
                np.full(len(found), width),
                ions,
                heights,
                chi,
                beyond_chance(chi),
                heights > _CLEAN * levels,
            )
        )
        width, taken, block = width * _WIDTH_STEP, taken + len(times), _WIDTH_STEP
        if np.diff(offsets).max() < len(_TAPS) * _WIDTH_STEP:  # a wider bell cannot be told from a background
            break
    hits = _Hits(*map(np.concatenate, zip(*parts, strict=True)))
    return hits.where(np.bincount(hits.places, hits.gains)[hits.places] > _WORTH_A_LOOK / 2)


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
