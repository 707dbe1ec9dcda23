"""The shapes at each cell of a band, and their derivatives (equation 2)."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import HEIGHT, KNOTS, LEAN, SHIFT, SIDE, STRETCH, steepness

_LENGTHS = np.diff(KNOTS)


class Detail(IntEnum):
    """How much is worked out. Each includes those before it."""

    VALUES, SLOPES, FLANKS = range(3)


class Curves(NamedTuple):
    """What was not asked for has no rows."""

    values: np.ndarray  # M
    slopes: np.ndarray  # M x 4, by height, shift, log stretch and lean
    bends: np.ndarray  # M, the second derivative in time
    flank_slopes: np.ndarray  # M x 8, by the flanks of its own side
    sides: np.ndarray  # M: 0 on the front, 1 on the tail


def evaluate(
    compounds: CompoundList, parameters: np.ndarray, band: Band, readings: Readings, detail: Detail = Detail.VALUES
) -> Curves:
    """Each profile stands at the moment of the scan at which most of its ions are read."""
    apexes = compounds.times + parameters[:, :, SHIFT] - readings.scan_times[:, None] * mean_lags(compounds, readings)
    return shapes_at(apexes, compounds.widths, compounds.flanks, parameters, band, readings.times, detail)


def apart(times: np.ndarray) -> Band:
    """For `shapes_at` alone: one run of as many compounds as `times` has rows, each with the scans of its row."""
    firsts, cells = times.shape[1] * np.arange(len(times))[None], np.arange(times.size)
    return Band(firsts, firsts + times.shape[1], firsts, cells, cells, cells, cells, cells, cells, firsts)


def shapes_at(
    apexes: np.ndarray,
    widths: np.ndarray,
    flanks: np.ndarray,
    parameters: np.ndarray,
    band: Band,
    times: np.ndarray,
    detail: Detail,
) -> Curves:
    size = len(band.cells)
    sloped, flanked = size * (detail >= Detail.SLOPES), size * (detail >= Detail.FLANKS)
    curves = Curves(
        np.empty(size), np.empty((sloped, 4)), np.empty(sloped), np.zeros((flanked, SIDE)), np.empty(sloped, np.int64)
    )
    _fill_curves(curves, apexes, widths, steepness(flanks), parameters, band, times)
    return curves


def mean_lags(compounds: CompoundList, readings: Readings) -> np.ndarray:
    """R, scans"""
    return (compounds.spectra @ readings.lags).astype(float) / (compounds.spectra @ np.ones_like(readings.lags) + 1e-30)


@kernel
def _fill_curves(
    curves: Curves,
    apexes: np.ndarray,
    widths: np.ndarray,
    steep: np.ndarray,
    parameters: np.ndarray,
    band: Band,
    times: np.ndarray,
) -> None:
    values, slopes, bends, flank_slopes, sides = curves
    firsts, stops, places, z_at_knots = band.firsts, band.stops, band.places, np.zeros((2, SIDE))
    for r in range(len(widths)):
        for side in range(2):
            for j in range(1, SIDE):
                mean_slope = (steep[r, side, j - 1] + steep[r, side, j]) / 2
                z_at_knots[side, j] = z_at_knots[side, j - 1] + mean_slope * _LENGTHS[j - 1]
        for k in range(len(apexes)):
            height, lean, j = parameters[k, r, HEIGHT], parameters[k, r, LEAN], 0
            rate = np.exp(-parameters[k, r, STRETCH]) / widths[r]
            for t in range(firsts[k, r], stops[k, r]):
                cell, u = places[k, r] + t - firsts[k, r], (times[t] - apexes[k, r]) * rate
                root = np.sqrt(1 + u * u)
                v = u + lean * (root - 1)
                side, distance = int(v > 0), abs(v)
                while j and distance <= KNOTS[j]:  # the knot before it, from that of the last scan
                    j -= 1
                while j < SIDE - 1 and distance > KNOTS[j + 1]:
                    j += 1
                gone, length = distance - KNOTS[j], _LENGTHS[j]
                far = gone * gone / (2 * length) if gone < length else gone - length / 2  # the next knot's weight
                near, turn = steep[r, side, j], steep[r, side, j + 1] - steep[r, side, j]
                z = z_at_knots[side, j] + near * gone + turn * far
                bell = np.exp(-z * z / 2)
                values[cell] = height * bell
                if not len(slopes):
                    continue
                slope, pace = near + turn * min(gone / length, 1.0), 1 + lean * u / root  # z by v; v by u
                rise = height * bell * z * slope * (1 - 2 * side)  # the value by v
                sides[cell], slopes[cell, HEIGHT] = side, bell
                slopes[cell, SHIFT], slopes[cell, STRETCH] = -rise * pace * rate, -rise * pace * u
                slopes[cell, LEAN] = rise * (root - 1)
                bends[cell] = height * bell * ((z * z - 1) * slope * slope - z * turn / length) * (pace * rate) ** 2
                if len(flank_slopes):
                    fall = -height * bell * z  # the value by z
                    for i in range(1, j):
                        flank_slopes[cell, i - 1] = fall * (_LENGTHS[i - 1] + _LENGTHS[i]) / 2 * steep[r, side, i]
                    if j:
                        flank_slopes[cell, j - 1] = fall * (_LENGTHS[j - 1] / 2 + gone - far) * near
                    flank_slopes[cell, j] = fall * far * steep[r, side, j + 1]
