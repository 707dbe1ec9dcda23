"""The peak shapes that refinement learns from a study, which also quantify later runs."""

from dataclasses import dataclass

import numpy as np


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
