"""The Gauss-Newton equations.

The unknowns are each run's 4R parameters, and the S that all runs share: the mixing, the flanks, and each compound's
time and width. At one scan, every unknown moves a single profile, and they come in groups of four. Only neighbours
share scans, so a run's own matrix is banded: row 4r + p holds the columns from 4r on.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.curves import Curves
from flexp2_cli.refine.departures import ScanEquations
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.vectors import add_outer_product

_NEGLIGIBLE = 1e-9  # of a variance: a smaller term is not passed on to the neighbours


class Shared(NamedTuple):
    """The first column of each group of shared unknowns, or -1."""

    partners: np.ndarray  # R x 4, of the mixing
    mixing: np.ndarray  # R
    flanks: np.ndarray  # R x 4: the near and the far front, the near and the far tail
    size: int

    @classmethod
    def none(cls, rank: int) -> "Shared":
        return cls(np.full((rank, 4), -1), np.full(rank, -1), np.full((rank, 4), -1), 0)


class System(NamedTuple):
    own: np.ndarray  # K x 4R x bandwidth
    links: np.ndarray  # K x 4R x (S + 1), with the right side as the last column
    shared: np.ndarray  # S x (S + 1) likewise; the upper triangle
    reach: np.ndarray  # K x R, as in the band

    @property
    def diagonal(self) -> np.ndarray:
        """K x R x 4, a view of the runs' own."""
        count, rows, width = self.own.shape
        return np.einsum("krpp->krp", self.own.reshape(count, rows // 4, 4, width)[..., :4])

    @property
    def right(self) -> np.ndarray:
        """K x R x 4, a view."""
        return self.links.reshape(len(self.links), -1, 4, self.links.shape[2])[..., -1]


def build_system(fit: Fit, equations: ScanEquations, shared: Shared) -> System:
    band, (count, rank) = fit.band, fit.heights.shape
    reach = band.reach
    own = np.zeros((count, 4 * rank, 4 * int((reach - np.arange(rank)).max())))
    system = System(own, np.zeros((count, 4 * rank, shared.size + 1)), np.zeros((shared.size, shared.size + 1)), reach)
    _accumulate(system, fit.curves, equations, band, shared, fit.elution, fit.readings.offsets)
    return system


@kernel
def _accumulate(
    system: System,
    curves: Curves,
    equations: ScanEquations,
    band: Band,
    unknowns: Shared,
    elution: np.ndarray,
    offsets: np.ndarray,
) -> None:
    pulls, stiffness, squares, _, _ = equations
    partners, mixing_columns, flank_columns, _ = unknowns
    starts, members, cells, shared, rank = band.starts, band.members, band.cells, system.shared, len(partners)
    # For each group of one scan: the member whose profile it moves, its first column, and its four slopes.
    slots, columns, slopes = np.zeros(4 * rank, np.int64), np.zeros(4 * rank, np.int64), np.zeros((4 * rank, 4))
    levels = np.zeros(rank + 1)  # the last stands for no partner
    for k in range(len(offsets) - 1):
        own, links = system.own[k], system.links[k]
        for t in range(offsets[k], offsets[k + 1]):
            first, at = starts[t], squares[t]
            groups = size = starts[t + 1] - first
            for a in range(size):
                slots[a], columns[a], levels[members[first + a]] = a, 4 * members[first + a], elution[cells[first + a]]
                for p in range(4):
                    slopes[a, p] = curves.slopes[cells[first + a], p]
            for a in range(size if len(shared) else 0):
                r, cell = members[first + a], cells[first + a]
                for group in range(3):
                    column = flank_columns[r, 2 * curves.sides[cell] + group - 1] if group else mixing_columns[r]
                    total = 0.0
                    for p in range(4 if column >= 0 else 0):
                        slope = curves.flank_slopes[cell, 4 * group - 4 + p] if group else levels[partners[r, p]]
                        slopes[groups, p], total = slope, total + abs(slope)
                    slots[groups], columns[groups] = a, column
                    groups += total > 0
            for g in range(size):
                levels[members[first + g]] = 0.0
                for p in range(4):
                    links[columns[g] + p, -1] += slopes[g, p] * pulls[cells[first + g]]
                for h in range(g, size):
                    add_outer_product(
                        own, columns[g], columns[h] - columns[g], stiffness[at + g * size + h], slopes, g, h
                    )
                for h in range(size, groups):
                    add_outer_product(links, columns[g], columns[h], stiffness[at + g * size + slots[h]], slopes, g, h)
            for g in range(size, groups):
                row = at + slots[g] * size
                for p in range(4):
                    shared[columns[g] + p, -1] += slopes[g, p] * pulls[cells[first + slots[g]]]
                for h in range(g, groups):
                    add_outer_product(shared, columns[g], columns[h], stiffness[row + slots[h]], slopes, g, h)


@kernel
def factorise(own: np.ndarray, reach: np.ndarray) -> None:
    """Each run's matrix becomes U, with U'U the matrix. The diagonal holds the inverse of U's."""
    for k in range(len(own)):
        matrix = own[k]
        for i in range(len(matrix)):
            start, end = i - i % 4, 4 * reach[k, i // 4]
            scale = 1 / np.sqrt(matrix[i, i - start]) if matrix[i, i - start] > 0 else 0.0
            for j in range(end - start):
                matrix[i, j] *= scale
            matrix[i, i - start] = scale
            for j in range(i + 1, end):
                factor, skipped = matrix[i, j - start], np.uint64(j - j % 4 - start)
                if factor != 0:
                    for q in range(np.uint64(end - start) - skipped):  # unsigned, so that the loop is vectorised
                        matrix[j, q] -= factor * matrix[i, skipped + q]


@kernel
def substitute_forwards(roots: np.ndarray, reach: np.ndarray, values: np.ndarray) -> None:
    """K x 4R x any, in place: U' x = values."""
    for k in range(len(roots)):
        for i in range(roots.shape[1]):
            start = i - i % 4
            for s in range(values.shape[2]):
                values[k, i, s] *= roots[k, i, i - start]
            for j in range(i + 1, 4 * reach[k, i // 4]):
                factor = roots[k, i, j - start]
                for s in range(values.shape[2] if factor != 0 else 0):
                    values[k, j, s] -= factor * values[k, i, s]


@kernel
def substitute_backwards(roots: np.ndarray, reach: np.ndarray, values: np.ndarray) -> None:
    """K x 4R, in place: U x = values."""
    for k in range(len(roots)):
        for i in range(roots.shape[1] - 1, -1, -1):
            start, total = i - i % 4, values[k, i]
            for j in range(i + 1, 4 * reach[k, i // 4]):
                total -= roots[k, i, j - start] * values[k, j]
            values[k, i] = total * roots[k, i, i - start]


@kernel
def marginal_variances(roots: np.ndarray, reach: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """K x R: of a quantity with these `slopes` (K x R x 4) in one compound's parameters, when all others are free."""
    variances, rest = np.zeros(reach.shape), np.zeros(roots.shape[1])
    for k in range(len(roots)):
        for r in range(reach.shape[1]):
            end, last = 4 * r + 4, 0.0
            for p in range(4):
                rest[4 * r + p] = slopes[k, r, p]
            i = counted = 4 * r
            while i < end:
                start, value = i - i % 4, rest[i] * roots[k, i, i % 4]
                variances[k, r], last, rest[i] = variances[k, r] + value * value, value * value, 0.0
                if last > _NEGLIGIBLE * variances[k, r]:
                    counted = 4 * reach[k, i // 4]
                    for j in range(i + 1, counted):
                        rest[j] -= roots[k, i, j - start] * value
                i, end = i + 1, max(end, counted)
    return variances
