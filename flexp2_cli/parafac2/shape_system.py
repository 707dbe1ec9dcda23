"""The Gauss-Newton equations of the shape model.

The unknowns are each sample's 4R parameters, and those that all samples share: the R x R mixing E that
turns the spectra A into A (I + E), then KNOTS spline coefficients for each peak. Alternating least squares
crawls along that mixing, which only the shapes determine; here it is solved for directly.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.compiled import kernel
from flexp2_cli.parafac2.curves import KNOTS, Curves
from flexp2_cli.parafac2.departures import Evidence


class System(NamedTuple):
    own: np.ndarray  # K x 4R x 4R
    own_right: np.ndarray  # K x 4R
    links: np.ndarray  # K x 4R x shared
    shared: np.ndarray  # shared x shared
    shared_right: np.ndarray  # shared


def build_system(curves: Curves, evidence: Evidence, is_peak: np.ndarray, offsets: np.ndarray, learn: bool) -> System:
    """Without `learn`, only the samples' own parameters are unknown."""
    count, rank = len(offsets) - 1, len(is_peak)
    own, mixing = 4 * rank, rank * rank * learn
    peaks = np.flatnonzero(is_peak & learn)
    knots = KNOTS * len(peaks)
    rows, knot_block = np.zeros((count, own + knots, own + mixing + 1)), np.zeros((knots, knots))
    _accumulate(rows, knot_block, curves, evidence, peaks, offsets)
    links = np.concatenate([rows[:, :own, own:-1], rows[:, own:, :own].mT], axis=2)
    knot_rows = rows[:, own:, own:].sum(0)
    shared, right = np.zeros((mixing + knots, mixing + knots)), np.zeros(mixing + knots)
    if learn:
        pairs = np.einsum("ti,tj->tij", curves.values, curves.values).reshape(-1, mixing)
        block = (evidence.stiffness.reshape(-1, mixing).T @ pairs).reshape((rank,) * 4)
        shared[:mixing, :mixing] = block.transpose(0, 2, 1, 3).reshape(mixing, mixing)
        shared[mixing:, :mixing], shared[:mixing, mixing:] = knot_rows[:, :-1], knot_rows[:, :-1].T
        shared[mixing:, mixing:] = np.triu(knot_block) + np.triu(knot_block, 1).T
        right[:] = np.concatenate([(evidence.pulls.T @ curves.values).ravel(), knot_rows[:, -1]])
    return System(rows[:, :own, :own].copy(), rows[:, :own, -1].copy(), links, shared, right)


@kernel
def _accumulate(
    rows: np.ndarray, knot_block: np.ndarray, curves: Curves, evidence: Evidence, peaks: np.ndarray, offsets: np.ndarray
) -> None:
    """Each sample's rows for its parameters and the knots, against its parameters, the mixing and the right side.

    At one scan every unknown moves a single profile, so the rows of one component are multiples of one vector.
    """
    values, slopes, first_knots, knot_slopes = curves
    _, pulls, stiffness = evidence
    rank, width = values.shape[1], rows.shape[2]
    own = 4 * rank
    vector = np.zeros(width)
    for k in range(len(rows)):
        for t in range(offsets[k], offsets[k + 1]):
            p = 0
            for r in range(rank):
                for i in range(rank):
                    for q in range(4):
                        vector[4 * i + q] = stiffness[t, r, i] * slopes[t, i, q]
                    for j in range(rank if width > own + 1 else 0):
                        vector[own + rank * i + j] = stiffness[t, r, i] * values[t, j]
                vector[width - 1] = pulls[t, r]
                for q in range(4):
                    slope = slopes[t, r, q]
                    for column in range(width):
                        rows[k, 4 * r + q, column] += slope * vector[column]
                if p == len(peaks) or peaks[p] != r:
                    continue
                for q in range(4):
                    slope, knot = knot_slopes[t, r, q], np.uint64(KNOTS * p + first_knots[t, r] + q)
                    for column in range(width):
                        rows[k, np.uint64(own) + knot, column] += slope * vector[column]
                    for later in range(p, len(peaks)):
                        i = peaks[later]
                        first, size = KNOTS * later + first_knots[t, i], slope * stiffness[t, r, i]
                        for other in range(4):
                            knot_block[knot, np.uint64(first + other)] += size * knot_slopes[t, i, other]
                p += 1
