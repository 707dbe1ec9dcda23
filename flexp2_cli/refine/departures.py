"""How far each profile may leave its shape.

A profile is its shape plus a departure at each scan. The departures' variance is learnt for each compound
and sample, so a shape binds tightly where it fits and lets go where it does not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import HEIGHT, Band, Curves
from flexp2_cli.refine.weights import ROUNDING, Equations

_FAR_FROM_APEX = 0.02  # the departure there, against that at the apex
_CONVICTION = 8.0  # scans that a compound's usual looseness counts as, in each sample
_NEGLIGIBLE = 1e-3  # a departure's variance, against that of the noise in its profile at that scan
_TIGHTEST = 0.002  # of the height
_LEAST_HEIGHT = 0.02  # of the typical one; an absent peak must still be able to depart, and so to appear
_ON_THE_PEAK = 0.01  # squared share of the height, from which a scan counts in full
_FAR_WORSE = 9  # times the usual variance
_LOOSEST_BACKGROUND = 0.03  # of its level: what varies more within an interval is a peak


class Evidence(NamedTuple):
    """What each scan says about the shapes in its band, once the departures are allowed for."""

    pulls: np.ndarray  # N x B, minus half the gradient of the cost by the shapes' values
    stiffness: np.ndarray  # N x B x B, half its second derivative
    spreads: np.ndarray  # N x B, how the departures' variance is spread along each profile


def usual_variances(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    return shapes.looseness**2 * _squared_heights(shapes, parameters)


def _squared_heights(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    return parameters[:, :, HEIGHT] ** 2 + (_LEAST_HEIGHT * shapes.typical_heights) ** 2


def weigh_evidence(
    equations: Equations,
    elution: np.ndarray,
    curves: Curves,
    band: Band,
    is_peak: np.ndarray,
    variances: np.ndarray,
    offsets: np.ndarray,
) -> Evidence:
    """`equations` were built at `elution` (N x R); `variances` (K x R) are those of the departures."""
    scans, slots = band.members.shape
    unit = np.where(is_peak[band.members], np.maximum(curves.slopes[:, :, HEIGHT], 0), 1.0)
    evidence = Evidence(np.zeros((scans, slots)), np.zeros((scans, slots, slots)), unit**2 + _FAR_FROM_APEX**2)
    _fill(evidence, equations, elution, curves.values, band, variances, offsets)
    return evidence


@kernel
def _fill(
    out: Evidence,
    equations: Equations,
    elution: np.ndarray,
    values: np.ndarray,
    band: Band,
    variances: np.ndarray,
    offsets: np.ndarray,
) -> None:
    pulls, stiffness, spreads = out
    pairs, places, raw_pulls = equations
    members, sizes = band.members, band.sizes
    links = np.zeros(members.shape[1])
    for k in range(len(variances)):
        for t in range(offsets[k], offsets[k + 1]):
            size = sizes[t]
            for a in range(size):
                r = members[t, a]
                pull = np.float64(raw_pulls[t, r])
                for b in range(size):
                    stiffness[t, a, b] = gram = pairs[t, places[r, members[t, b]]] * (1 + ROUNDING * (a == b))
                    pull += gram * (elution[t, members[t, b]] - values[t, b])
                pulls[t, a] = pull
            # Eliminate the departures one by one. Most are on a far tail, and too small to matter.
            for p in range(size):
                variance = variances[k, members[t, p]] * spreads[t, p]
                if variance * stiffness[t, p, p] < _NEGLIGIBLE:
                    continue
                left, pull = 1 / (1 + variance * stiffness[t, p, p]), pulls[t, p]
                for a in range(size):
                    links[a] = stiffness[t, p, a]
                for a in range(size):
                    taken = variance * left * links[a]
                    pulls[t, a] -= taken * pull
                    for b in range(size):
                        stiffness[t, a, b] -= taken * links[b]
                # For the profile's own entries, that difference can lose every digit.
                pulls[t, p] = left * pull
                for a in range(size):
                    stiffness[t, p, a] = stiffness[t, a, p] = left * links[a]


def depart(
    values: np.ndarray, evidence: Evidence, band: Band, variances: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The most likely profiles (N x R), and 2 x K x R: the departures' sums of squares and degrees of freedom."""
    elution, sums = np.zeros(band.inside.shape), np.zeros((2, *variances.shape))
    _depart(elution, sums, values, evidence, band, variances, offsets)
    return elution, sums


@kernel
def _depart(
    elution: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
    evidence: Evidence,
    band: Band,
    variances: np.ndarray,
    offsets: np.ndarray,
) -> None:
    pulls, stiffness, spreads = evidence
    for k in range(len(variances)):
        for t in range(offsets[k], offsets[k + 1]):
            for a in range(band.sizes[t]):
                r = band.members[t, a]
                variance = variances[k, r] * spreads[t, a]
                elution[t, r] = values[t, a] + variance * pulls[t, a]
                # What lies on a far tail says nothing of how well the shape holds.
                counts = min(spreads[t, a] / _ON_THE_PEAK, 1.0)
                sums[0, k, r] += counts * (variance * pulls[t, a]) ** 2 / spreads[t, a]
                sums[1, k, r] += counts * variance * stiffness[t, a, a]


def learn_departures(shapes: Shapes, parameters: np.ndarray, sums: np.ndarray, pool: bool) -> tuple[Shapes, np.ndarray]:
    """New variances (K x R) by MacKay's update. `pool` also learns each compound's looseness from all samples."""
    (squares, freedom), heights = sums, _squared_heights(shapes, parameters)
    if pool:
        # Samples that fit far worse than the rest count as only somewhat worse.
        relative = np.minimum(squares / heights, _FAR_WORSE * shapes.looseness**2 * freedom)
        looseness = np.sqrt(relative.sum(0) / (freedom.sum(0) + 1e-12))
        shapes = replace(
            shapes, looseness=np.clip(looseness, _TIGHTEST, np.where(shapes.is_peak, 1, _LOOSEST_BACKGROUND))
        )
    usual = usual_variances(shapes, parameters)
    variances = (squares + _CONVICTION * usual) / (freedom + _CONVICTION)
    return shapes, np.where(shapes.is_peak, variances, np.minimum(variances, 4 * usual))
