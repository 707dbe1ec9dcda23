"""How far each profile may leave its shape.

A profile is its shape plus a departure at each scan. The departures' variance is learnt for each compound
and sample, so a shape binds tightly where it fits and lets go where it does not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.compiled import kernel
from flexp2_cli.parafac2.curves import HEIGHT, Curves
from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.parafac2.linalg import invert
from flexp2_cli.records.shapes import Shapes

_FAR_FROM_APEX = 0.02  # the departure there, against that at the apex
_CONVICTION = 8.0  # scans that a compound's usual looseness counts as, in each sample
_TIGHTEST = 0.002


class Evidence(NamedTuple):
    """What each scan says about the shapes, once the departures are allowed for."""

    departures: np.ndarray  # N x R, the most likely ones
    pulls: np.ndarray  # N x R, minus half the gradient of the cost by the shapes' values
    stiffness: np.ndarray  # N x R x R, half its second derivative


def spread(shapes: Shapes, curves: Curves) -> np.ndarray:
    """N x R: how the departures' variance is spread along each profile."""
    return np.where(shapes.is_peak, curves.slopes[:, :, HEIGHT] ** 2 + _FAR_FROM_APEX**2, 1.0)


def usual_variances(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    return shapes.looseness**2 * _squared_heights(shapes, parameters)


def _squared_heights(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    return parameters[:, :, HEIGHT] ** 2 + (0.02 * shapes.typical_heights) ** 2


def weigh_evidence(grams: np.ndarray, cross: np.ndarray, values: np.ndarray, variances: np.ndarray) -> Evidence:
    evidence = Evidence(np.empty(values.shape), np.empty(values.shape), np.empty(grams.shape))
    _fill(evidence, grams, cross, values, variances)
    return evidence


@kernel
def _fill(out: Evidence, grams: np.ndarray, cross: np.ndarray, values: np.ndarray, variances: np.ndarray) -> None:
    departures, pulls, stiffness = out
    rank = values.shape[1]
    inverse, misfit = np.zeros((rank, rank)), np.zeros(rank)
    for t in range(len(values)):
        for i in range(rank):
            misfit[i] = cross[t, i]
            for j in range(rank):
                misfit[i] -= grams[t, i, j] * values[t, j]
                inverse[i, j] = grams[t, i, j]
            inverse[i, i] += 1 / variances[t, i] + 1e-10 * grams[t, i, i]
        invert(inverse)
        for i in range(rank):
            total = 0.0
            for j in range(rank):
                total += inverse[i, j] * misfit[j]
            departures[t, i], pulls[t, i] = total, total / variances[t, i]
            for j in range(i + 1):
                total = 0.0
                for q in range(rank):
                    total += inverse[i, q] * grams[t, q, j]
                stiffness[t, i, j] = stiffness[t, j, i] = total / variances[t, i]


def learn_departures(
    shapes: Shapes,
    parameters: np.ndarray,
    evidence: Evidence,
    spreads: np.ndarray,
    variances: np.ndarray,
    offsets: np.ndarray,
    pool: bool,
) -> tuple[Shapes, np.ndarray]:
    """New variances (K x R) by MacKay's update. `pool` also learns each compound's looseness from all samples."""
    squares = per_slice(evidence.departures**2 / spreads, offsets)
    freedom = per_slice(variances * np.einsum("trr->tr", evidence.stiffness), offsets)
    if pool:
        # Samples that fit far worse than the rest count as only somewhat worse.
        relative = np.minimum(squares / _squared_heights(shapes, parameters), 9 * shapes.looseness**2 * freedom)
        looseness = np.sqrt(relative.sum(0) / (freedom.sum(0) + 1e-12))
        shapes = replace(shapes, looseness=np.clip(looseness, _TIGHTEST, 1.0))
    return shapes, (squares + _CONVICTION * usual_variances(shapes, parameters)) / (freedom + _CONVICTION)
