"""Which compounds each scan holds.

A peak is zero outside a few widths, so the cost of a scan does not grow with the list. A *cell* is one compound at
one scan. The M cells are stored run by run, and within a run compound by compound.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import LEAN, SHIFT, STRETCH


class Ragged(NamedTuple):
    """A value for each compound at each of its scans: `values[places + scan - firsts]`."""

    firsts: np.ndarray  # K x R
    stops: np.ndarray  # K x R
    places: np.ndarray  # K x R
    values: np.ndarray

    def only(self, kept: np.ndarray) -> "Ragged":
        return Ragged(*(table.take(kept, axis=1) for table in self[:3]), self.values)  # type: ignore[call-arg]

    def joined(self, other: "Ragged") -> "Ragged":
        moved = other.firsts, other.stops, other.places + len(self.values)
        tables = (np.hstack(pair) for pair in zip(self[:3], moved, strict=True))
        return Ragged(*tables, np.concatenate([self.values, other.values]))  # type: ignore[call-arg]

    @classmethod
    def empty(cls, runs: int, rank: int) -> "Ragged":
        return cls(*np.zeros((3, runs, rank), np.int64), np.zeros(0))  # type: ignore[call-arg]


class Band(NamedTuple):
    firsts: np.ndarray  # K x R, each compound's first scan in each run
    stops: np.ndarray  # K x R
    places: np.ndarray  # K x R, its first cell
    starts: np.ndarray  # N + 1: scan t holds members[starts[t] : starts[t + 1]]
    members: np.ndarray  # M compounds, scan by scan, and rising within a scan
    cells: np.ndarray  # M, their cells
    owners: np.ndarray  # M, by cell: k * R + r
    compounds: np.ndarray  # M, by cell: r
    scans: np.ndarray  # M, by cell
    reach: np.ndarray  # K x R: one past the last compound that shares a scan with this or an earlier one

    def ragged(self, values: np.ndarray) -> Ragged:
        return Ragged(self.firsts, self.stops, self.places, values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """K x R, of a value for each cell."""
        sums = np.bincount(self.owners, values, self.places.size).astype(float, copy=False)  # integers without cells
        return sums.reshape(self.places.shape)

    def dense(self, values: np.ndarray) -> np.ndarray:
        """R x N"""
        table = np.zeros((self.firsts.shape[1], len(self.starts) - 1))
        table[self.compounds, self.scans] = values
        return table

    def overlaps(self) -> np.ndarray:
        """R x R, bool: they share a scan in some run."""
        return (
            np.maximum(self.firsts[:, None], self.firsts[..., None])
            < np.minimum(self.stops[:, None], self.stops[..., None])
        ).any(0)


def find_band(compounds: CompoundList, parameters: np.ndarray, readings: Readings) -> Band:
    ends, leans = compounds.ends, parameters[:, :, LEAN]
    apexes, widths = compounds.times + parameters[:, :, SHIFT], compounds.widths * np.exp(parameters[:, :, STRETCH])
    # The inverse of v = u + lean * (sqrt(1 + u²) - 1), for each end.
    begin, end = (
        apexes + widths * (v + leans - leans * np.sqrt((v + leans) ** 2 + 1 - leans**2)) / (1 - leans**2)
        for v in (-ends[:, 0], ends[:, 1])
    )
    return Band(*_list_cells(begin, end, readings.times, readings.offsets))


@kernel
def _list_cells(begin: np.ndarray, end: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> tuple:
    count, rank = begin.shape
    firsts, stops = np.zeros((count, rank), np.int64), np.zeros((count, rank), np.int64)
    places, starts, size = np.zeros((count, rank), np.int64), np.zeros(len(times) + 1, np.int64), 0
    for k in range(count):
        for r in range(rank):
            first, high = offsets[k], offsets[k + 1]
            while first < high:
                middle = (first + high) // 2
                first, high = (middle + 1, high) if times[middle] < begin[k, r] else (first, middle)
            stop = first
            while stop < offsets[k + 1] and times[stop] <= end[k, r]:
                stop += 1
                starts[stop] += 1
            firsts[k, r], stops[k, r], places[k, r] = first, stop, size
            size += stop - first
    for t in range(len(times)):
        starts[t + 1] += starts[t]
    members, cells, filled = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(len(times), np.int64)
    owners, compounds, scans = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for k in range(count):
        for r in range(rank):
            for t in range(firsts[k, r], stops[k, r]):
                cell, slot = places[k, r] + t - firsts[k, r], starts[t] + filled[t]
                members[slot], cells[slot] = r, cell
                owners[cell], compounds[cell], scans[cell] = k * rank + r, r, t
                filled[t] += 1
    reach = np.zeros((count, rank), np.int64)
    for k in range(count):
        last = 0
        for r in range(rank):
            for t in range(firsts[k, r], stops[k, r]):
                last = max(last, members[starts[t + 1] - 1])
            reach[k, r] = max(last, r) + 1
    return firsts, stops, places, starts, members, cells, owners, compounds, scans, reach


@kernel
def values_in(band: Band, ragged: Ragged) -> np.ndarray:
    """M: zero where it has none."""
    values = np.zeros(len(band.cells))
    for k in range(len(band.firsts)):
        for r in range(band.firsts.shape[1]):
            for t in range(max(band.firsts[k, r], ragged.firsts[k, r]), min(band.stops[k, r], ragged.stops[k, r])):
                values[band.places[k, r] + t - band.firsts[k, r]] = ragged.values[
                    ragged.places[k, r] + t - ragged.firsts[k, r]
                ]
    return values
