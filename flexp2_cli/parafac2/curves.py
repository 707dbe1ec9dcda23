"""Profiles from shapes.

Each sample has four parameters per component. For a peak they are its height, shift, log stretch and lean:
the profile is `height * curve(u + lean * (sqrt(1 + u²) - 1))`, u = (time - centre - shift) / (width * stretch).
For a background they weigh the first four Legendre polynomials over the slice.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.compiled import kernel
from flexp2_cli.records.shapes import Shapes

HEIGHT, SHIFT, STRETCH, LEAN = range(4)
KNOTS = 22
# Knots are evenly spaced in u / (_BEND + |u|): 0.45 widths apart at the apex, and far apart in the tails.
_BEND = 4.5
_REACH = 0.8
_SPACING = 2 * _REACH / (KNOTS - 3)


class Curves(NamedTuple):
    values: np.ndarray  # N x R, the profiles
    slopes: np.ndarray  # N x R x 4, their derivatives by the sample's parameters
    first_knots: np.ndarray  # N x R
    knot_slopes: np.ndarray  # N x R x 4, derivatives by the four spline coefficients from first_knots on


def knot_positions() -> np.ndarray:
    """Where each spline coefficient weighs most, in widths from the centre."""
    even = (np.arange(KNOTS) - 1) * _SPACING - _REACH
    return _BEND * even / (1 - np.abs(even))


def evaluate(shapes: Shapes, parameters: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> Curves:
    size = (len(times), len(shapes.is_peak))
    curves = Curves(np.empty(size), np.empty((*size, 4)), np.zeros(size, np.int64), np.zeros((*size, 4)))
    _fill(curves, shapes.is_peak, shapes.centres, shapes.widths, shapes.curves, parameters, times, offsets)
    return curves


@kernel
def _fill(
    out: Curves,
    is_peak: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    splines: np.ndarray,
    parameters: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
) -> None:
    values, slopes, first_knots, knot_slopes = out
    for k in range(len(parameters)):
        start, end = offsets[k], offsets[k + 1]
        for r in range(len(is_peak)):
            height, shift = parameters[k, r, HEIGHT], parameters[k, r, SHIFT]
            stretch, lean = parameters[k, r, STRETCH], parameters[k, r, LEAN]
            if not is_peak[r]:
                for t in range(start, end):
                    x = (2 * times[t] - times[start] - times[end - 1]) / max(times[end - 1] - times[start], 1e-9)
                    square, cube = 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x
                    slopes[t, r, 0], slopes[t, r, 1], slopes[t, r, 2], slopes[t, r, 3] = 1.0, x, square, cube
                    values[t, r] = height + shift * x + stretch * square + lean * cube
                continue
            per_second = np.exp(-stretch) / widths[r]
            for t in range(start, end):
                u = (times[t] - centres[r] - shift) * per_second
                root = np.sqrt(1 + u * u)
                leaned = u + lean * (root - 1)
                squeeze = 1 / (_BEND + abs(leaned))
                free = (leaned * squeeze + _REACH) / _SPACING
                place = min(max(free, 0.0), KNOTS - 3 - 1e-9)
                j = int(place)
                x, y = place - j, 1 - (place - j)
                b0, b1, b2, b3 = y * y * y / 6, 2 / 3 - x * x * (1 - x / 2), 2 / 3 - y * y * (1 - y / 2), x * x * x / 6
                c0, c1, c2, c3 = splines[r, j], splines[r, j + 1], splines[r, j + 2], splines[r, j + 3]
                curve = b0 * c0 + b1 * c1 + b2 * c2 + b3 * c3
                rise = (c1 - c0) * y * y / 2 + (c2 - c1) * (0.5 + x * y) + (c3 - c2) * x * x / 2
                rise *= height * _BEND * squeeze * squeeze / _SPACING * (place == free)
                along = rise * (1 + lean * u / root)
                values[t, r], first_knots[t, r] = height * curve, j
                slopes[t, r, HEIGHT], slopes[t, r, SHIFT] = curve, -along * per_second
                slopes[t, r, STRETCH], slopes[t, r, LEAN] = -along * u, rise * (root - 1)
                knot_slopes[t, r, 0], knot_slopes[t, r, 1] = height * b0, height * b1
                knot_slopes[t, r, 2], knot_slopes[t, r, 3] = height * b2, height * b3
