"""Where each of some compounds lies in each run, to start from: a matched filter, under the prior on its shift."""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.priors import nearness
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import HEIGHT, SHIFT
from flexp2_cli.refine.signal import fitted_counts

_LAGS = np.linspace(-14, 14, 57)  # typical peak widths, in halves: over three times the drift of an unaligned run
_IONS = 10  # the strongest, which are matched
_INTERFERENCE = 0.15  # of a reading, which may be another compound's
_STEADY = 0.5  # widths, as a spread: a look-alike that moves less starts where it is expected
_TOP = 1.5  # widths on each side of the apex
# A match counts by its logarithm, or the tallest peak within reach would outweigh any prior.
_CLEAR, _WORTH = 10.0, 4.0


def with_located(fit: Fit, more: CompoundList, is_free: np.ndarray | bool) -> Fit:
    """The fit with `more` compounds, each placed in what it leaves."""
    if not len(more):
        return fit
    instrument, trends = fit.instrument, _trends(fit, more)
    parameters, (lags, heights, gains) = trends.copy(), matches(fit, more)
    scores, spreads = _WORTH * np.log1p(gains / _CLEAR), np.hypot(more.spreads[:, 0], lags[1] - lags[0])
    drifts = np.zeros(trends.shape[:2])
    if not fit.rank:
        votes = (nearness(more.times, more.times, instrument) * spreads.min() / spreads) @ scores
        drifts = lags[np.argmax(votes - (lags / instrument.drift_error) ** 2, axis=2)]
    # A peak that matches two compounds says nothing of where either lies.
    is_placed = more.look_alikes().any(1) & (more.spreads[:, 0] < _STEADY * more.widths)
    best = np.argmax(scores * ~is_placed[:, None] - ((lags - drifts[:, :, None]) / spreads[:, None]) ** 2, axis=2)
    parameters[:, :, HEIGHT] = np.take_along_axis(heights, best[:, :, None], 2)[:, :, 0]
    parameters[:, :, SHIFT] += lags[best]
    trends[:, :, SHIFT] += drifts
    return fit.plus(more, is_free, parameters, trends)


def matches(fit: Fit, more: CompoundList) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some lags from where each is expected, and at those (K x R x lags) its height and the chi-square of that."""
    lags = _LAGS * fit.instrument.width
    heights, gains = np.zeros((2, fit.readings.runs, len(more), len(lags)))
    ions = np.ascontiguousarray(np.argsort(-more.spectra, axis=1, kind="stable")[:, :_IONS])
    expected = more.times + _trends(fit, more)[:, :, SHIFT]
    _match(heights, gains, fit.readings, fitted_counts(fit), more.spectra, ions, expected, more.widths, lags)
    return lags, heights, gains


def _trends(fit: Fit, more: CompoundList) -> np.ndarray:
    if not fit.rank:
        return np.zeros((fit.readings.runs, len(more), 4))
    near = nearness(more.times, fit.compounds.times, fit.instrument) + 1e-30
    return (near / near.sum(1, keepdims=True)) @ fit.trends


@kernel
def _match(
    heights: np.ndarray,
    gains: np.ndarray,
    readings: Readings,
    fitted: np.ndarray,
    spectra: np.ndarray,
    ions: np.ndarray,
    expected: np.ndarray,
    widths: np.ndarray,
    lags: np.ndarray,
) -> None:
    """K x R x lags: the least-squares height of the top of a bell there, and its chi-square."""
    counts, times, offsets, step = readings.counts, readings.times, readings.offsets, lags[1] - lags[0]
    for k in range(len(heights)):
        floor, gain = readings.floors[k] + readings.thresholds[k] ** 2 / 4, readings.gains[k]
        for r in range(len(widths)):
            reach = max(_TOP * widths[r], readings.scan_times[k])
            t, high = offsets[k], offsets[k + 1]
            while t < high:
                middle = (t + high) // 2
                t, high = (middle + 1, high) if times[middle] < expected[k, r] + lags[0] - reach else (t, middle)
            while t < offsets[k + 1] and times[t] < expected[k, r] + lags[-1] + reach:
                apart, pull, weight = times[t] - expected[k, r], 0.0, 0.0
                for i in range(ions.shape[1]):
                    c = ions[r, i]
                    level = max(counts[t, c], fitted[t, c], 0.0)
                    share = readings.usable[t, c] * spectra[r, c] / (floor + level * (gain + _INTERFERENCE**2 * level))
                    pull, weight = pull + share * (counts[t, c] - fitted[t, c]), weight + share * spectra[r, c]
                first, last = (apart - reach - lags[0]) / step, (apart + reach - lags[0]) / step
                for g in range(max(int(first + 1), 0), min(int(last + 1), len(lags))):
                    bell = 1 / (1 + ((apart - lags[g]) / widths[r]) ** 2 / 4) ** 2
                    heights[k, r, g] += bell * pull
                    gains[k, r, g] += bell * bell * weight
                t += 1
            for g in range(len(lags)):
                pull = max(heights[k, r, g], 0.0)
                heights[k, r, g] = pull / (gains[k, r, g] + 1e-30)
                gains[k, r, g] = pull * heights[k, r, g]
