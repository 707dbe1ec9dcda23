"""The Gauss-Newton equations of the shape model.

The unknowns are each sample's 4R parameters, and those that all samples share: the mixing of the spectra, then
the peaks' spline coefficients. At one scan, every unknown moves a single profile, and they come in groups of four.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import inlined, kernel
from flexp2_cli.refine.curves import KNOTS, Band, Curves
from flexp2_cli.refine.departures import Evidence

PARTNERS = 4  # the spectra that may take up a share of one spectrum, in one step


class Unknowns(NamedTuple):
    """What the samples share. Unknown 4i + q is the share of spectrum i that is added to spectrum partners[i, q]."""

    partners: np.ndarray  # R x PARTNERS; -1 for none
    knot_columns: np.ndarray  # R x KNOTS; -1 for a coefficient that is no unknown
    size: int  # 0 where the spectra and the curves are known


class System(NamedTuple):
    own: np.ndarray  # K x 4R x 4R
    own_right: np.ndarray  # K x 4R
    links: np.ndarray  # K x 4R x shared
    shared: np.ndarray  # shared x shared
    shared_right: np.ndarray  # shared


def shared_unknowns(partners: np.ndarray, band: Band, is_peak: np.ndarray) -> Unknowns:
    knots = np.arange(KNOTS)
    is_unknown = is_peak[:, None] & (knots >= band.knots[:, :1]) & (knots <= band.knots[:, 1:])
    columns = np.where(is_unknown, partners.size + np.cumsum(is_unknown).reshape(-1, KNOTS) - 1, -1)
    return Unknowns(partners, columns, partners.size + int(is_unknown.sum()))


def no_unknowns(rank: int) -> Unknowns:
    return Unknowns(np.full((rank, PARTNERS), -1), np.full((rank, KNOTS), -1), 0)


def build_system(
    curves: Curves, evidence: Evidence, band: Band, unknowns: Unknowns, profiles: np.ndarray, offsets: np.ndarray
) -> System:
    count, own, size = len(offsets) - 1, 4 * profiles.shape[1], unknowns.size
    rows, shared = np.zeros((count, own, own + size + 1)), np.zeros((size, size + 1))
    _accumulate(rows, shared, curves, evidence, band, unknowns, profiles, offsets)
    return System(
        _mirrored(rows[:, :, :own]), rows[:, :, -1], rows[:, :, own:-1], _mirrored(shared[:, :-1]), shared[:, -1]
    )


def _mirrored(upper: np.ndarray) -> np.ndarray:
    return np.where(np.tri(upper.shape[-1], dtype=bool), upper.mT, upper)


@kernel
def _accumulate(
    rows: np.ndarray,
    shared: np.ndarray,
    curves: Curves,
    evidence: Evidence,
    band: Band,
    unknowns: Unknowns,
    profiles: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """The upper triangle, with the right side as the last column."""
    _, own_slopes, first_knots, knot_slopes = curves
    pulls, stiffness, _ = evidence
    partners, knot_columns, shared_size = unknowns
    members, own, most = band.members, rows.shape[1], 3 * band.members.shape[1]
    slots, columns, slopes = np.zeros(most, np.uint64), np.zeros(most, np.int64), np.zeros((most, 4))
    for k in range(len(rows)):
        sample_rows = rows[k]
        for t in range(offsets[k], offsets[k + 1]):
            groups = size = band.sizes[t]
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
                _add_rows(sample_rows, 0, g, groups, slots, columns, slopes, pulls, stiffness, t)
            for g in range(size, groups if shared_size else 0):
                _add_rows(shared, own, g, groups, slots, columns, slopes, pulls, stiffness, t)


@inlined
def _add_rows(
    matrix: np.ndarray,
    origin: int,
    g: int,
    groups: int,
    slots: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    pulls: np.ndarray,
    stiffness: np.ndarray,
    t: int,
) -> None:
    """The four rows of group g, against it and all later groups. Unsigned indices spare a test for wrapping."""
    row, slot = np.uint64(columns[g] - origin), slots[g]
    for p in range(4):
        matrix[row + np.uint64(p), matrix.shape[1] - 1] += slopes[g, p] * pulls[t, slot]
    for h in range(g, groups):
        column, firm = np.uint64(columns[h] - origin), stiffness[t, slot, slots[h]]
        s0, s1, s2, s3 = firm * slopes[h, 0], firm * slopes[h, 1], firm * slopes[h, 2], firm * slopes[h, 3]
        for p in range(4):
            i, slope = row + np.uint64(p), slopes[g, p]
            matrix[i, column] += slope * s0
            matrix[i, column + np.uint64(1)] += slope * s1
            matrix[i, column + np.uint64(2)] += slope * s2
            matrix[i, column + np.uint64(3)] += slope * s3
