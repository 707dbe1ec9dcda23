"""The peak shapes that refinement learns from a study, which also quantify later runs."""

from dataclasses import dataclass, replace

import numpy as np

STORED_KNOTS = 22  # of the curves in a stored Shapes, which is part of the file format
_PER_COMPONENT = ("is_peak", "centres", "widths", "curves", "looseness", "typical_heights")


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

    def only(self, kept: np.ndarray) -> "Shapes":
        """These components, in this order."""
        chosen = {name: getattr(self, name)[kept] for name in _PER_COMPONENT}
        return replace(self, own_variances=self.own_variances[:, kept], **chosen)

    def joined(self, other: "Shapes") -> "Shapes":
        both = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _PER_COMPONENT}
        return replace(self, own_variances=np.hstack([self.own_variances, other.own_variances]), **both)
