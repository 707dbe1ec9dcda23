"""Profiles from shapes.

Each sample has four parameters per component. For a peak they are its height, shift, log stretch and lean:
the profile is `height * curve(u + lean * (sqrt(1 + u²) - 1))`, u = (time - centre - shift) / (width * stretch).
For a background they weigh the first four Legendre polynomials over the slice.

A peak is zero outside a few widths. Each scan therefore holds only a few components, its band, and the cost
of a scan does not grow with the rank.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.shapes import Shapes

HEIGHT, SHIFT, STRETCH, LEAN = range(4)
# With fewer, the error of the spline shows in a tall peak, and the small ones under it are bent to make up for it.
KNOTS = 34
# Knots are evenly spaced in u / (_BEND + |u|): 0.25 widths apart at the apex, and far apart in the tails.
_BEND = 4.5
_REACH = 0.8
_SPACING = 2 * _REACH / (KNOTS - 3)
_EVEN = (np.arange(KNOTS) - 1) * _SPACING - _REACH
KNOT_POSITIONS = _BEND * _EVEN / (1 - np.abs(_EVEN))  # where each coefficient weighs most, in widths from the centre
BELL = np.exp(-(KNOT_POSITIONS**2) / 2)
_FAINTEST_BELL = 1e-5
_LEAST_REACH = 0.1  # of a bell's height: even a peak that no sample shows reaches so far
_WIDEST = 9.0  # log stretch; keeps the exponential finite
_GROWTH = 2  # knots


class Band(NamedTuple):
    """The components that each scan holds, in B slots."""

    members: np.ndarray  # N x B, rising
    sizes: np.ndarray  # N, the slots in use
    inside: np.ndarray  # N x R, bool
    knots: np.ndarray  # R x 2, the first and the last coefficient that the band reaches

    def overlaps(self) -> np.ndarray:
        """R x R: which components share a scan."""
        inside = self.inside.astype(np.float32)
        return (inside.T @ inside > 0) | np.eye(inside.shape[1], dtype=bool)

    def unpacked(self, values: np.ndarray) -> np.ndarray:
        """N x B becomes N x R."""
        full = np.zeros(self.inside.shape)
        full[self.inside] = values[np.arange(values.shape[1]) < self.sizes[:, None]]
        return full


class Curves(NamedTuple):
    values: np.ndarray  # N x B, the profiles
    slopes: np.ndarray  # N x B x 4, their derivatives by the sample's parameters
    first_knots: np.ndarray  # N x B
    knot_slopes: np.ndarray  # N x B x 4, derivatives by the four spline coefficients from first_knots on


def knot_place(widths_from_centre: np.ndarray) -> np.ndarray:
    """The inverse of KNOT_POSITIONS."""
    return np.clip((widths_from_centre / (_BEND + np.abs(widths_from_centre)) + _REACH) / _SPACING + 1, 0, KNOTS - 1)


def with_knots(curves: np.ndarray, knots: int) -> np.ndarray:
    """R x knots: the nearest splines with another number of coefficients, over the same range."""

    def basis(size: int) -> np.ndarray:
        apart = np.abs(np.linspace(1, size - 2, 400)[:, None] - np.arange(size))
        return np.maximum(2 - apart, 0) ** 3 / 6 - 2 * np.maximum(1 - apart, 0) ** 3 / 3

    return np.maximum(np.linalg.lstsq(basis(knots), basis(curves.shape[1]) @ curves.T)[0].T, 0).copy()


def find_band(
    shapes: Shapes, parameters: np.ndarray, times: np.ndarray, offsets: np.ndarray, faintest: np.ndarray | float = 0.0
) -> Band:
    """A peak reaches as far as its curve or a bell is above `faintest` (R), and a bit further to let it grow."""
    faintest = np.reshape(faintest, (-1, 1))
    lit = (shapes.curves > faintest) | (np.clip(faintest, _FAINTEST_BELL, _LEAST_REACH) < BELL)
    ends = np.clip([lit.argmax(1) - _GROWTH, KNOTS - 1 + _GROWTH - lit[:, ::-1].argmax(1)], -1, KNOTS).T
    reach = np.r_[-np.inf, -np.inf, KNOT_POSITIONS[1:-1], np.inf, np.inf][ends + 1]
    reach[~shapes.is_peak] = -np.inf, np.inf
    inside = np.zeros((len(times), len(ends)), bool)
    _mark(inside, reach, shapes.centres, shapes.widths, parameters, times, offsets)
    sizes = inside.sum(1)
    members = np.zeros((len(times), max(sizes.max(), 1)), np.int64)
    members[np.arange(members.shape[1]) < sizes[:, None]] = np.nonzero(inside)[1]
    return Band(members, sizes, inside, np.clip(ends + np.array([-1, 1]), 0, KNOTS - 1))


@kernel
def _mark(
    inside: np.ndarray,
    reach: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    parameters: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
) -> None:
    for k in range(len(parameters)):
        for r in range(len(centres)):
            start, end = reach[r, 0], reach[r, 1]
            centre, lean = centres[r] + parameters[k, r, SHIFT], parameters[k, r, LEAN]
            width = widths[r] * np.exp(min(max(parameters[k, r, STRETCH], -_WIDEST), _WIDEST))
            if start > -np.inf:  # far from the apex, the lean is a second stretch
                start = centre + width * (start + lean) / (1 - lean)
            if end < np.inf:
                end = centre + width * (end + lean) / (1 + lean)
            for t in range(offsets[k], offsets[k + 1]):
                inside[t, r] = start <= times[t] <= end


def evaluate(shapes: Shapes, parameters: np.ndarray, band: Band, times: np.ndarray, offsets: np.ndarray) -> Curves:
    size = band.members.shape
    curves = Curves(np.zeros(size), np.zeros((*size, 4)), np.zeros(size, np.int64), np.zeros((*size, 4)))
    _fill(curves, band, shapes.is_peak, shapes.centres, shapes.widths, shapes.curves, parameters, times, offsets)
    return curves


def unit_profiles(shapes: Shapes, parameters: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """N x R: each profile at a height of one."""
    band = find_band(shapes, parameters, times, offsets)
    return band.unpacked(evaluate(shapes, parameters, band, times, offsets).slopes[:, :, HEIGHT])


@kernel
def _fill(
    out: Curves,
    band: Band,
    is_peak: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    splines: np.ndarray,
    parameters: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
) -> None:
    values, slopes, first_knots, knot_slopes = out
    members, sizes, _, knots = band
    per_seconds = np.zeros(len(is_peak))
    for k in range(len(parameters)):
        start, end = offsets[k], offsets[k + 1]
        for r in range(len(is_peak)):
            per_seconds[r] = np.exp(-parameters[k, r, STRETCH]) / widths[r] if is_peak[r] else 0.0
        for t in range(start, end):
            for a in range(sizes[t]):
                r = members[t, a]
                height, shift = parameters[k, r, HEIGHT], parameters[k, r, SHIFT]
                stretch, lean = parameters[k, r, STRETCH], parameters[k, r, LEAN]
                if not is_peak[r]:
                    x = (2 * times[t] - times[start] - times[end - 1]) / max(times[end - 1] - times[start], 1e-9)
                    square, cube = 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x
                    slopes[t, a, 0], slopes[t, a, 1], slopes[t, a, 2], slopes[t, a, 3] = 1.0, x, square, cube
                    values[t, a] = height + shift * x + stretch * square + lean * cube
                    continue
                u = (times[t] - centres[r] - shift) * per_seconds[r]
                root = np.sqrt(1 + u * u)
                leaned = u + lean * (root - 1)
                squeeze = 1 / (_BEND + abs(leaned))
                free = (leaned * squeeze + _REACH) / _SPACING
                place = min(max(free, float(knots[r, 0])), knots[r, 1] - 2 - 1e-9)
                j = int(place)
                x, y = place - j, 1 - (place - j)
                b0, b1, b2, b3 = y * y * y / 6, 2 / 3 - x * x * (1 - x / 2), 2 / 3 - y * y * (1 - y / 2), x * x * x / 6
                c0, c1, c2, c3 = splines[r, j], splines[r, j + 1], splines[r, j + 2], splines[r, j + 3]
                curve = b0 * c0 + b1 * c1 + b2 * c2 + b3 * c3
                rise = (c1 - c0) * y * y / 2 + (c2 - c1) * (0.5 + x * y) + (c3 - c2) * x * x / 2
                rise *= height * _BEND * squeeze * squeeze / _SPACING * (place == free)
                along = rise * (1 + lean * u / root)
                values[t, a], first_knots[t, a] = height * curve, j
                slopes[t, a, HEIGHT], slopes[t, a, SHIFT] = curve, -along * per_seconds[r]
                slopes[t, a, STRETCH], slopes[t, a, LEAN] = -along * u, rise * (root - 1)
                knot_slopes[t, a, 0], knot_slopes[t, a, 1] = height * b0, height * b1
                knot_slopes[t, a, 2], knot_slopes[t, a, 3] = height * b2, height * b3
