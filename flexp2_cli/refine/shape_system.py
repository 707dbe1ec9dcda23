"""The Gauss-Newton equations of the shape model.

The unknowns are each sample's 4R parameters, and those that all samples share: the mixing of the spectra, then
the peaks' spline coefficients. At one scan, every unknown moves a single profile, and they come in groups of four.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.curves import KNOTS, Band, Curves
from flexp2_cli.refine.departures import Evidence
from flexp2_cli.refine.outer_product import add_outer_product

PARTNERS = 4  # the spectra that may take up a share of one spectrum, in one step


class SharedUnknowns(NamedTuple):
    """What the samples share. Unknown 4i + q is the share of spectrum i that is added to spectrum partners[i, q]."""

    partners: np.ndarray  # R x PARTNERS; -1 for none
    knot_columns: np.ndarray  # R x KNOTS; -1 for a coefficient that is no unknown
    size: int  # 0 where the spectra and the curves are known


class System(NamedTuple):
    own: np.ndarray  # K x 4R x 4R, the upper triangle
    own_right: np.ndarray  # K x 4R
    links: np.ndarray  # K x 4R x shared
    shared: np.ndarray  # shared x shared
    shared_right: np.ndarray  # shared


def shared_unknowns(partners: np.ndarray, band: Band, bends: np.ndarray) -> SharedUnknowns:
    knots = np.arange(KNOTS)
    is_unknown = bends[:, None] & (knots >= band.knots[:, :1]) & (knots <= band.knots[:, 1:])
    columns = np.where(is_unknown, partners.size + np.cumsum(is_unknown).reshape(-1, KNOTS) - 1, -1)
    return SharedUnknowns(partners, columns, partners.size + int(is_unknown.sum()))


def no_unknowns(rank: int) -> SharedUnknowns:
    return SharedUnknowns(np.full((rank, PARTNERS), -1), np.full((rank, KNOTS), -1), 0)


def build_system(
    curves: Curves,
    evidence: Evidence,
    band: Band,
    unknowns: SharedUnknowns,
    profiles: np.ndarray,
    offsets: np.ndarray,
    spare: int = 0,
) -> System:
    """`spare` shared unknowns are added at the end, on which no scan has a bearing."""
    count, own, size = len(offsets) - 1, 4 * profiles.shape[1], unknowns.size + spare
    rows, upper = np.zeros((count, own, own + size + 1)), np.zeros((size, size + 1))
    _accumulate(rows, upper, curves, evidence, band, unknowns, profiles, offsets)
    shared = np.where(np.tri(size, dtype=bool), upper[:, :-1].T, upper[:, :-1])
    return System(rows[:, :, :own], rows[:, :, -1], rows[:, :, own:-1], shared, upper[:, -1])


@kernel
def _accumulate(
    rows: np.ndarray,
    shared: np.ndarray,
    curves: Curves,
    evidence: Evidence,
    band: Band,
    unknowns: SharedUnknowns,
    profiles: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """The upper triangle, with the right side as the last column."""
    _, own_slopes, first_knots, knot_slopes = curves
    pulls, stiffness, _ = evidence
    partners, knot_columns, _ = unknowns
    members, sizes, own, most = band.members, band.sizes, rows.shape[1], 3 * band.members.shape[1]
    # For each group of one scan: the slot of the profile that it moves, its first column, and its four slopes.
    slots, columns, slopes = np.zeros(most, np.int64), np.zeros(most, np.int64), np.zeros((most, 4))
    for k in range(len(rows)):
        sample_rows = rows[k]
        for t in range(offsets[k], offsets[k + 1]):
            groups = size = sizes[t]
            for a in range(size):
                slots[a], columns[a] = a, 4 * members[t, a]
                for q in range(4):
                    slopes[a, q] = own_slopes[t, a, q]
            for a in range(size):
                r = members[t, a]
                if partners[r, 0] >= 0:
                    slots[groups], columns[groups] = a, own + 4 * r
                    for q in range(4):
                        slopes[groups, q] = profiles[t, partners[r, q]] if partners[r, q] >= 0 else 0.0
                    groups += 1
            for a in range(size):
                column = knot_columns[members[t, a], first_knots[t, a]]
                if column >= 0 and knot_slopes[t, a, 1] != 0:
                    slots[groups], columns[groups] = a, own + column
                    for q in range(4):
                        slopes[groups, q] = knot_slopes[t, a, q]
                    groups += 1
            for g in range(size):
                for p in range(4):
                    sample_rows[columns[g] + p, -1] += slopes[g, p] * pulls[t, g]
                for h in range(g, groups):
                    add_outer_product(sample_rows, columns[g], columns[h], stiffness[t, g, slots[h]], slopes, g, h)
            for g in range(size, groups):
                row, slot = columns[g] - own, slots[g]
                for p in range(4):
                    shared[row + p, -1] += slopes[g, p] * pulls[t, slot]
                for h in range(g, groups):
                    add_outer_product(shared, row, columns[h] - own, stiffness[t, slot, slots[h]], slopes, g, h)
