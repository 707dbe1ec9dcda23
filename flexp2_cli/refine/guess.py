"""First guesses of compounds: from a place and a width, or read off free profiles."""

from dataclasses import replace

import numpy as np

from flexp2_cli.parafac2.data import pad
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.priors import usual_spreads
from flexp2_cli.refine.shape import HEIGHT, LEAST_REACH, SHIFT, USUAL_FLANKS, extents, flanks_through
from flexp2_cli.tuning import MODEL_ERROR

FIRST_REACH = 3.8  # the value of z down to which a new shape is followed
_FIRST_SHAPE_ERROR = 0.1  # loose, until the shape has been learnt
_HALF_HEIGHT_WIDTHS = 2.355  # a bell's breadth at half its height, in standard deviations
_PEDESTAL = 0.3  # a profile that stays above this share of its top is a background
_LOW_ENDS, _BARE_ENDS = 0.4, 0.15  # of the top: ends that suit a peak, and ends that prove one
_BARE = 0.1  # of the top, for a quarter of the interval: a peak, however high it is at an end
_PLACES = 48  # at which slices of any length are compared
_NARROWEST = 0.7  # scans, as a standard deviation
_NEARBY = 5  # widths, at which a top counts half in the search for a run's apex
_HALF_HEIGHT = 0.25, 0.75  # shares of the height, between which a scan counts in part
_CLEAR = 0.1  # of its largest height: a run with less says little of a compound's place
_OUTLINE = 0.5  # of that: where a profile's outline begins


def new_compounds(spectra: np.ndarray, times: np.ndarray, widths: np.ndarray) -> CompoundList:
    """With the usual shape. `spectra` is R x n."""
    count, lengths = len(times), np.linalg.norm(spectra, axis=1, keepdims=True)
    return CompoundList(
        ids=("",) * count,
        spectra=np.ascontiguousarray(spectra / np.maximum(lengths, 1e-30), np.float32),
        times=np.asarray(times, float),
        widths=np.asarray(widths, float),
        flanks=np.tile(USUAL_FLANKS, (count, 1)),
        ends=extents(np.tile(USUAL_FLANKS, (count, 1)), LEAST_REACH),
        spreads=2 * usual_spreads(np.asarray(widths, float)),
        shape_errors=np.full(count, _FIRST_SHAPE_ERROR),
        model_errors=np.full(count, MODEL_ERROR),
        evidence=np.zeros(count),
        seen=np.zeros(count),
        tallest=np.zeros(count),
        is_private=np.zeros(count, bool),
    )


def with_profiles(fit: Fit, spectra: np.ndarray, elution: np.ndarray, ids: tuple[str, ...] = ()) -> Fit:
    """The fit with further free compounds, which have these unit spectra (R x n) and profiles (N x R)."""
    if not len(spectra):
        return fit
    readings = fit.readings
    more, parameters, trends = read_profiles(
        spectra, elution, readings.times, readings.offsets, fit.instrument.drift_error
    )
    return fit.plus(replace(more, ids=ids or more.ids), True, parameters, trends)


def read_profiles(
    spectra: np.ndarray, elution: np.ndarray, scans: np.ndarray, offsets: np.ndarray, drift_error: float
) -> tuple[CompoundList, np.ndarray, np.ndarray]:
    """The compounds, with each run's parameters and trends. `scans` (N) are seconds on the common axis."""
    smooth, clock = _smoothed(np.maximum(elution, 0), offsets), pad(scans, offsets)
    scan_times = np.maximum(scans[offsets[1:] - 1] - scans[offsets[:-1]], 1e-3) / np.maximum(np.diff(offsets) - 1, 1)
    tops, spans = smooth.max(1) + 1e-12, _scans_above_half(smooth) * scan_times[:, None] / _HALF_HEIGHT_WIDTHS
    widths = np.maximum(weighted_median(spans, tops), _NARROWEST * np.median(scan_times))
    tallest = smooth.argmax(1)
    own = _same_top(smooth, clock, widths, tops, tallest)
    apexes = np.take_along_axis(clock, own, 1)
    times = weighted_median(apexes, tops)
    # A weak or absent peak has no apex of its own: look for it where the run's other peaks point.
    clarity = np.minimum(tops / weighted_median(tops, tops), 1) ** 2
    drifts = weighted_median((apexes - times).T, clarity.T / widths[:, None]) * np.minimum(
        clarity.max(1) / _CLEAR**2, 1
    )
    drifts = np.clip(drifts, -2 * drift_error, 2 * drift_error)
    distance = (clock[:, :, None] - times - drifts[:, None, None]) / widths
    highest = np.argmax((smooth + 1e-12) / (1 + distance**2 / _NEARBY**2), axis=1)
    is_lower = (own != tallest) & (np.abs(apexes - times - drifts[:, None]) < widths)
    highest = np.where(is_lower, own, highest)
    parameters, trends = np.zeros((2, *tops.shape, 4))
    heights = parameters[:, :, HEIGHT] = np.take_along_axis(smooth, highest[:, None], 1)[:, 0]
    is_clear = heights > _CLEAR**2 * heights.max(0)
    trends[:, :, SHIFT] = drifts[:, None]
    parameters[:, :, SHIFT] = np.where(
        is_clear, _centre_of_top(smooth, clock, highest, widths) - times, drifts[:, None]
    )
    more = new_compounds(np.maximum(spectra, 0), times, widths)
    deviations = (parameters - trends)[:, :, SHIFT]
    more.spreads[:, 0] = np.hypot(more.spreads[:, 0], np.sqrt((clarity * deviations**2).sum(0) / clarity.sum(0)))
    for r, k in enumerate(heights.argmax(0)):
        run = slice(*offsets[k : k + 2])
        u = (scans[run] - times[r] - parameters[k, r, SHIFT]) / widths[r]
        more.flanks[r] = flanks_through(u, elution[run, r] / (elution[run, r].max() + 1e-30), 0.02)
    return replace(more, ends=extents(more.flanks, FIRST_REACH)), parameters, trends


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    order = np.argsort(values, axis=0, kind="stable")
    total = np.cumsum(np.take_along_axis(weights + 1e-300, order, 0), axis=0)
    middle = np.argmax(total >= total[-1] / 2, axis=0)
    return np.take_along_axis(np.take_along_axis(values, order, 0), middle[None], 0)[0]


def looks_like_peak(elution: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Per component: does it fall well below its top, on average over the runs, for a good part of the interval?"""
    places = offsets[:-1, None] + np.rint(np.linspace(0, 1, _PLACES) * (np.diff(offsets)[:, None] - 1)).astype(np.intp)
    mean = _smoothed(np.maximum(elution[places], 0).mean(0), np.array([0, places.shape[1]]))[0]
    top, low = mean.max(0), np.quantile(mean, 0.25, axis=0)
    ends = (mean[:3].mean(0) + mean[-3:].mean(0)) / 2
    falls, is_cut_off = (low < _PEDESTAL * top) & (ends < _LOW_ENDS * top), low < _BARE * top
    return falls | is_cut_off | (ends < _BARE_ENDS * top)


def _smoothed(elution: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """K x m x R, over three scans; short slices end in zeros."""
    before, after = np.arange(len(elution)) - 1, np.arange(len(elution)) + 1
    before[offsets[:-1]] += 1
    after[offsets[1:] - 1] -= 1
    return pad((elution[before] + 2 * elution + elution[after]) / 4, offsets)


def _same_top(
    smooth: np.ndarray, clock: np.ndarray, widths: np.ndarray, tops: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """K x R: the scan of the apex. Isomers give a profile several tops, and the highest is not the same in each run.

    So a top is known by its distance from the middle of the profile's outline, which their ratio hardly moves.
    """
    outline = np.clip(smooth / (_CLEAR * tops[:, None]) - _OUTLINE, 0, 1) + 1e-30
    middles = (outline * clock[:, :, None]).sum(1) / outline.sum(1)
    apexes = np.take_along_axis(clock, highest, 1)
    expected = middles + weighted_median(apexes - middles, tops)
    around = np.pad(smooth, ((0, 0), (1, 1), (0, 0)))
    is_top = (smooth >= around[:, :-2]) & (smooth >= around[:, 2:]) & (smooth > _CLEAR * tops[:, None])
    is_other = is_top & (np.abs(clock[:, :, None] - apexes[:, None]) > _HALF_HEIGHT_WIDTHS * widths)
    distances = (clock[:, :, None] - expected[:, None]) / widths
    is_candidate = is_other | (np.arange(smooth.shape[1])[:, None] == highest[:, None])
    # Tops that only a few runs have are noise, or compounds that the search will find.
    is_usual = is_other.any(1).mean(0) > 0.5
    return np.where(is_usual, np.argmax(is_candidate * smooth / (1 + (distances / 2) ** 4), axis=1), highest)


def _scans_above_half(smooth: np.ndarray) -> np.ndarray:
    """K x R: the length of the unbroken stretch around each apex. Scans near half height count in part."""
    scans, apex = np.arange(smooth.shape[1])[:, None], smooth.argmax(1)[:, None]
    relative, (low, high) = smooth / (smooth.max(1, keepdims=True) + 1e-300), _HALF_HEIGHT
    share = np.clip((relative - low) / (high - low), 0, 1)
    after = np.minimum.accumulate(np.where(scans > apex, share, 1), axis=1) * (scans >= apex)
    before = np.minimum.accumulate(np.where(scans < apex, share, 1)[:, ::-1], axis=1)[:, ::-1] * (scans < apex)
    return (before + after).sum(1)


def _centre_of_top(smooth: np.ndarray, clock: np.ndarray, scans: np.ndarray, widths: np.ndarray) -> np.ndarray:
    apexes = np.take_along_axis(clock, scans, 1)
    distance = clock[:, :, None] - apexes[:, None]
    weights = smooth**4 * (np.abs(distance) < 1.5 * widths)
    return apexes + (weights * distance).sum(1) / (weights.sum(1) + 1e-300)
