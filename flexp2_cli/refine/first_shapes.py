"""A first guess of the shapes, read off free profiles."""

import numpy as np

from flexp2_cli.parafac2.data import pad, per_scan, per_slice
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import BELL, HEIGHT, KNOT_POSITIONS, KNOTS, SHIFT, knot_place
from flexp2_cli.refine.shape_priors import starting_variances

_HALF_HEIGHT_WIDTHS = 2.355
_PEDESTAL = 0.3  # a profile that stays above this share of its top is a background
_LOW_ENDS, _BARE_ENDS = 0.4, 0.15  # of the top: ends that suit a peak, and ends that prove one
_BARE = 0.1  # of the top, for a quarter of the interval: a peak, however high it is at an end
_PLACES = 48  # at which slices of any length are compared
_NARROWEST = 0.7  # scans, as a standard deviation
_NEARBY = 5  # widths, at which a top counts half in the search for a sample's apex
_TOP = 1.5  # widths on each side of the highest scan, from which its centre is taken
_HALF_HEIGHT = 0.25, 0.75  # shares of the height, between which a scan counts in part
_FIRST_LOOSENESS = 0.1, 0.03  # of a peak and of a background: loose, until the shapes have been learnt
RARE = 0.05  # of the largest height: the least typical one, for a compound that few samples have


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    order = np.argsort(values, axis=0, kind="stable")
    total = np.cumsum(np.take_along_axis(weights + 1e-300, order, 0), axis=0)
    middle = np.argmax(total >= total[-1] / 2, axis=0)
    return np.take_along_axis(np.take_along_axis(values, order, 0), middle[None], 0)[0]


def smoothed(elution: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """K x m x R, over three scans; short slices end in zeros."""
    before, after = np.arange(len(elution)) - 1, np.arange(len(elution)) + 1
    before[offsets[:-1]] += 1
    after[offsets[1:] - 1] -= 1
    return pad((elution[before] + 2 * elution + elution[after]) / 4, offsets)


def looks_like_peak(elution: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Per component: does it fall well below its top, on average over the samples, for a good part of the interval?"""
    places = offsets[:-1, None] + np.rint(np.linspace(0, 1, _PLACES) * (np.diff(offsets)[:, None] - 1)).astype(np.intp)
    mean = smoothed(elution[places].mean(0), np.array([0, places.shape[1]]))[0]
    top, low = mean.max(0), np.quantile(mean, 0.25, axis=0)
    ends = (mean[:3].mean(0) + mean[-3:].mean(0)) / 2
    falls, is_cut_off = (low < _PEDESTAL * top) & (ends < _LOW_ENDS * top), low < _BARE * top
    return falls | is_cut_off | (ends < _BARE_ENDS * top)


def first_shapes(
    elution: np.ndarray, times: np.ndarray, offsets: np.ndarray, is_peak: np.ndarray
) -> tuple[Shapes, np.ndarray]:
    """The shapes, and each sample's parameters (K x R x 4)."""
    smooth, clock = smoothed(elution, offsets), pad(times, offsets)
    scan_time = (times[offsets[1:] - 1] - times[offsets[:-1]]) / np.maximum(np.diff(offsets) - 1, 1)
    heights = np.maximum(smooth.max(1), 1e-12)
    apexes = np.take_along_axis(clock, smooth.argmax(1), 1)
    centres = weighted_median(apexes, heights)
    spans = _scans_above_half(smooth) * scan_time[:, None] / _HALF_HEIGHT_WIDTHS
    widths = np.maximum(weighted_median(spans, heights), max(_NARROWEST * np.median(scan_time), 1e-6))

    # A weak or absent peak has no apex of its own: look for it where the sample's other peaks point.
    clarity = np.minimum(heights / weighted_median(heights, heights), 1) * is_peak
    drift = weighted_median((apexes - centres).T, clarity.T) if is_peak.sum() > 1 else np.zeros(len(clock))
    distance = (clock[:, :, None] - centres - drift[:, None, None]) / widths
    scans = np.argmax((smooth + 1e-12) / (1 + distance**2 / _NEARBY**2), axis=1)
    parameters = np.zeros((*heights.shape, 4))
    parameters[:, :, SHIFT] = (_centre_of_top(smooth, clock, scans, widths) - centres) * is_peak
    parameters[:, :, HEIGHT] = np.take_along_axis(smooth, scans[:, None], 1)[:, 0]
    parameters[:, ~is_peak, HEIGHT] = (per_slice(elution, offsets) / np.diff(offsets)[:, None])[:, ~is_peak]

    bells = np.tile(BELL, (len(is_peak), 1))
    typical = np.maximum(np.quantile(parameters[:, :, HEIGHT], 0.75, axis=0), RARE * heights.max(0))
    looseness = np.where(is_peak, *_FIRST_LOOSENESS)
    shapes = Shapes(is_peak, centres, widths, bells, *starting_variances(widths), looseness, typical)
    shapes.curves[:] = _mean_curves(shapes, parameters, elution, times, offsets)
    return shapes, parameters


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
    weights = smooth**2 * (np.abs(distance) < _TOP * widths)
    return apexes + (weights * distance).sum(1) / (weights.sum(1) + 1e-300)


def _mean_curves(
    shapes: Shapes, parameters: np.ndarray, elution: np.ndarray, times: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The aligned profiles averaged around each knot, falling away from the centre."""
    heights, shifts = (per_scan(parameters[:, :, kind], offsets) for kind in (HEIGHT, SHIFT))
    knots = np.rint(knot_place((times[:, None] - shapes.centres - shifts) / shapes.widths)).astype(np.intp)
    cells = (knots + KNOTS * np.arange(elution.shape[1])).ravel()
    seen, expected = (
        np.bincount(cells, (heights * values).ravel(), shapes.curves.size).reshape(shapes.curves.shape)
        for values in (np.maximum(elution, 0), heights)
    )
    curves = np.where(expected > 0, seen / (expected + 1e-300), BELL)
    front, tail = np.flatnonzero(KNOT_POSITIONS < 0)[::-1], np.flatnonzero(KNOT_POSITIONS > 0)
    for side in (front, tail):
        curves[:, side] = np.minimum.accumulate(curves[:, side], axis=1)
    return curves
