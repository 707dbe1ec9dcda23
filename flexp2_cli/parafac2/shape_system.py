"""The Gauss-Newton equations of the shape model.

The unknowns are each sample's 4R parameters, then those that all samples share: the R x KNOTS spline
coefficients, and the R x R mixing E that turns the spectra A into A (I + E). Alternating least squares
crawls along that mixing, which only the shapes determine; here it is solved for directly.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.compiled import kernel
from flexp2_cli.parafac2.curves import HEIGHT, KNOTS, Curves
from flexp2_cli.parafac2.departures import Evidence

_NEGLIGIBLE = 1e-4  # of a peak's height


class System(NamedTuple):
    own: np.ndarray  # K x 4R x (4R + shared + 1): a sample's rows, with the right-hand side last
    shared: np.ndarray  # shared x (shared + 1)


def build_system(curves: Curves, evidence: Evidence, is_peak: np.ndarray, offsets: np.ndarray, learn: bool) -> System:
    """Without `learn`, only the samples' own parameters are unknown."""
    rank = len(is_peak)
    own, shared = 4 * rank, rank * (KNOTS + rank) * learn
    system = System(np.zeros((len(offsets) - 1, own, own + shared + 1)), np.zeros((shared, shared + 1)))
    _accumulate(system, curves, evidence, is_peak, offsets)
    for square in (system.own[:, :, :own], system.shared[:, :shared]):
        square += np.triu(square, 1).mT
    return system


@kernel
def _accumulate(system: System, curves: Curves, evidence: Evidence, is_peak: np.ndarray, offsets: np.ndarray) -> None:
    """Upper triangles only. At one scan, each unknown moves one profile, and few of them move any."""
    values, slopes, first_knots, knot_slopes = curves
    own_rows, shared_rows = system
    rank = len(is_peak)
    own, last = 4 * rank, own_rows.shape[2] - 1
    most = rank * (8 + rank)
    columns, moved, sizes = np.zeros(most, np.uint64), np.zeros(most, np.uint64), np.zeros(most)
    present = np.zeros(rank, np.int64)
    for k in range(len(own_rows)):
        for t in range(offsets[k], offsets[k + 1]):
            count, eluting = 0, 0
            for r in range(rank):
                tail = is_peak[r] and slopes[t, r, HEIGHT] < _NEGLIGIBLE
                if not tail:
                    present[eluting] = r
                    eluting += 1
                    for q in range(4):
                        columns[count], moved[count], sizes[count] = 4 * r + q, r, slopes[t, r, q]
                        count += 1
            own_count = count
            if len(shared_rows):
                for r in range(rank):
                    for q in range(4 * is_peak[r]):
                        columns[count], moved[count] = own + KNOTS * r + first_knots[t, r] + q, r
                        sizes[count] = knot_slopes[t, r, q]
                        count += 1
                for r in range(rank):
                    for j in present[:eluting]:
                        if j != r:
                            columns[count], moved[count], sizes[count] = own + rank * (KNOTS + r) + j, r, values[t, j]
                            count += 1
            for a in range(count):
                column, r, size = np.int64(columns[a]), moved[a], sizes[a]
                if a < own_count:
                    for b in range(np.uint64(a), np.uint64(count)):
                        own_rows[k, column, columns[b]] += size * sizes[b] * evidence.stiffness[t, r, moved[b]]
                    own_rows[k, column, last] += size * evidence.pulls[t, r]
                else:
                    for b in range(np.uint64(a), np.uint64(count)):
                        shared_rows[column - own, columns[b] - np.uint64(own)] += (
                            size * sizes[b] * evidence.stiffness[t, r, moved[b]]
                        )
                    shared_rows[column - own, last - own] += size * evidence.pulls[t, r]
