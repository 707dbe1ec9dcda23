"""Peak shapes as `model.h5` gives them: cubic B-splines."""

from dataclasses import dataclass

import numpy as np

STORED_KNOTS, FINE_KNOTS = 22, 34  # part of the file format, like their positions
_BEND, _REACH = 4.5, 0.8


def knot_positions(count: int) -> np.ndarray:
    """Where each coefficient weighs most, in widths from the centre. They are evenly spaced in u / (4.5 + |u|)."""
    even = (np.arange(count) - 1) * 2 * _REACH / (count - 3) - _REACH
    return _BEND * even / (1 - np.abs(even))


@dataclass(frozen=True)
class Shapes:
    """R components. A peak has one curve, which each sample scales, shifts, stretches and leans."""

    is_peak: np.ndarray  # R, bool; the others are smooth backgrounds
    centres: np.ndarray  # R, seconds after a slice's first scan
    widths: np.ndarray  # R, seconds; the unit of the curve's axis
    curves: np.ndarray  # R x knots, cubic B-spline coefficients
    own_variances: np.ndarray  # 3 x R: of shift (s²), log stretch and lean, for each compound on its own
    common_variances: np.ndarray  # 3: the same, for what a sample's compounds share
    looseness: np.ndarray  # R, the relative departure of the profiles from their shape
    typical_heights: np.ndarray  # R
