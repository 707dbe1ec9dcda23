"""Give back to a large peak the part of its spectrum that a small one under it has taken.

That changes no fitted count: the share moves from the small one's spectrum into the large one's profile. Only the
large one's shape says how much belongs where, and it cannot tell for a share that is within its own departures.
Two compounds seldom have all their ions in common, so such a share is taken to be none.
"""

import numpy as np

from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.spectra import Spectra, levels_at_apexes

_LARGER = 1.5  # times the small one's signal, at the small one's apex
_HAS_ION = 1e-3  # of the spectrum's length; the ratio to a fainter ion is noise
_UNDECIDED = 5.0  # times the large peak's departures
_RIGID = 0.01  # departures below this share of the height are mostly noise, and leave little undecided
_MIXING_ERRORS = 2.0  # a share within this many of its standard errors is undecided too
_ION_ERROR = 0.003  # of the large peak's ion: how well the small one's share of it is known, beside the noise


def purest_mixing(spectra: Spectra, elution: np.ndarray, shapes: Shapes, mixing_errors: np.ndarray) -> np.ndarray:
    """R x R: the share of spectrum j to take out of spectrum r, at [j, r]."""
    looseness, is_peak = shapes.looseness, shapes.is_peak
    values, rank = spectra.values, len(is_peak)
    above = levels_at_apexes(elution)
    shares, sizes = np.zeros((rank, rank)), np.linalg.norm(values, axis=0) + 1e-300
    tall = elution.max(0)
    for r in np.flatnonzero(is_peak):
        left = values[:, r].copy()
        for j in np.argsort(-above[:, r] * sizes):
            if j == r or not is_peak[j] or above[j, r] * sizes[j] < _LARGER * sizes[r]:
                continue
            has = values[:, j] > _HAS_ION * sizes[j]
            ratios = left[has] / values[has, j]
            errors = np.hypot(spectra.stiffness[has, r] ** -0.5 / values[has, j], _ION_ERROR * above[j, r])
            limit = np.min(ratios + 2 * errors, initial=np.inf)
            weights = (ratios <= limit) / errors**2
            held = max(float(weights @ ratios / (weights.sum() + 1e-300)), 0.0)
            departures = looseness[j] ** 2 / (looseness[j] + _RIGID) * np.sqrt(above[j, r] * tall[j] / tall[r])
            undecided = np.hypot(_UNDECIDED * departures, _MIXING_ERRORS * mixing_errors[j, r])
            shares[j, r] = held / (1 + (held / (undecided + 1e-30)) ** 4)
            left -= shares[j, r] * values[:, j]
    return shares
