"""The shape of a peak, which has one top whatever its parameters (equations 2 and 5).

A profile is `height * exp(-z(v)² / 2)`, with v = u + lean * (sqrt(1 + u²) - 1) and u = (time - apex) / width.
z rises from 0 at the apex. Its slope is 1 there, exp(flank) at each knot, and a straight line between them; so flanks
of zero give a bell, and falling ones a tail. Each run gives a compound its own height, shift, log stretch and lean.
"""

import numpy as np

HEIGHT, SHIFT, STRETCH, LEAN = range(4)
KNOTS = np.array([0.0, 1.0, 2.0, 3.5, 6.0, 11.0, 22.0, 45.0, 100.0])  # widths from the apex, on either side
SIDE = len(KNOTS) - 1  # flanks on each side
FARTHEST = 100.0  # widths: the last knot, beyond which no tail is followed
LEAST_REACH, MOST_REACH = 3.0, 4.6  # values of z: a peak is followed down to between 1% and 0.003% of its height

# The prior: from one knot to the next, the log steepness changes by about so much, give or take so much.
_USUAL_CHANGES = np.array([[0.03, 0.03, 0, 0, 0, 0, 0, 0], [-0.12, -0.18, -0.2, -0.15, -0.1, 0, 0, 0]])
_CHANGE_SPREADS = np.array([0.15, 0.25, 0.4, 0.5, 0.5, 0.5, 0.5, 0.5])
USUAL_FLANKS = _USUAL_CHANGES.cumsum(1).ravel()
_CHANGES = (np.eye(SIDE) - np.eye(SIDE, k=-1)) / _CHANGE_SPREADS[:, None]
FLANK_PRECISION = np.kron(np.eye(2), _CHANGES.T @ _CHANGES)
# No flank falls more slowly than an exponential of 16 widths, or it would stand in for the background.
FLANK_RANGE = np.tile(-np.log(2 * 16 * KNOTS[1:]) / 2, 2), 1.5

_ROUGH = 0.05  # of a value that a shape is first drawn through
_GRID = np.concatenate([np.linspace(0, 6, 24, endpoint=False), np.geomspace(6, FARTHEST, 40)])
_HATS = np.array([np.interp(_GRID, KNOTS, unit) for unit in np.eye(len(KNOTS))])
# [j, g]: z at point g of the grid, per unit of steepness at knot j.
_RISES = np.pad((np.diff(_GRID) * (_HATS[:, 1:] + _HATS[:, :-1]) / 2).cumsum(1), ((0, 0), (1, 0)))


def steepness(flanks: np.ndarray) -> np.ndarray:
    """R x 2 x knots: the slope of z at each knot of the front and of the tail."""
    slopes = np.ones((len(flanks), 2, len(KNOTS)))
    slopes[:, :, 1:] = np.exp(flanks).reshape(-1, 2, SIDE)
    return slopes


def extents(flanks: np.ndarray, reaches: np.ndarray | float) -> np.ndarray:
    """R x 2: the widths before and after the apex at which z gets to `reaches`."""
    beyond = (steepness(flanks) @ _RISES < np.reshape(reaches, (-1, 1, 1))).sum(2)
    return _GRID[np.minimum(beyond, len(_GRID) - 1)]


def outline(flanks: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising values of u, and each shape there (R x those), with a height of 1."""
    z = steepness(flanks) @ _RISES
    z = np.concatenate([z[:, 0, :0:-1], z[:, 1]], axis=1)
    u = np.concatenate([-_GRID[:0:-1], _GRID])
    return u, np.exp(-(z**2) / 2) * (u >= -ends[:, :1]) * (u <= ends[:, 1:])


def share_before(flanks: np.ndarray, ends: np.ndarray, u: np.ndarray) -> np.ndarray:
    """R x m: the share of each shape's area that lies before each of its `u` (R x m)."""
    grid, values = outline(flanks, ends)
    sums = np.pad((np.diff(grid) * (values[:, 1:] + values[:, :-1])).cumsum(1), ((0, 0), (1, 0)))
    places = np.interp(u, grid, np.arange(len(grid)))
    low = np.minimum(places.astype(np.intp), len(grid) - 2)
    before, after = (np.take_along_axis(sums, one, 1) for one in (low, low + 1))
    return (before + (places - low) * (after - before)) / sums[:, -1:]


def flanks_through(u: np.ndarray, values: np.ndarray, error: float) -> np.ndarray:
    """The flanks of the shape that comes closest to these values, which have a top of 1 and this `error`.

    They are fitted as values of z, so that a tail is found however far it is from the usual one.
    """
    u, values = u[values > error], np.minimum(values[values > error], 1)
    z = np.sqrt(-2 * np.log(values))
    weights = values * z / (error + _ROUGH * values)
    rises = np.array([np.interp(np.abs(u), _GRID, one) for one in _RISES]).T * weights[:, None]
    design = np.hstack([rises[:, 1:] * (u < 0)[:, None], rises[:, 1:] * (u >= 0)[:, None]])
    gram, cross, flanks = design.T @ design, design.T @ (z * weights - rises[:, 0]), USUAL_FLANKS
    for _ in range(6):
        steep = np.exp(flanks)
        pull = steep * (cross - gram @ steep) - FLANK_PRECISION @ (flanks - USUAL_FLANKS)
        step = np.linalg.solve(gram * np.outer(steep, steep) + FLANK_PRECISION, pull)
        flanks = np.minimum(np.maximum(flanks + step / max(np.abs(step).max(), 1), FLANK_RANGE[0]), FLANK_RANGE[1])
    return flanks
