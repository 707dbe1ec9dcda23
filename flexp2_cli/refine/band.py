"""Which compounds each scan holds, and their shapes there.

A peak is zero outside a few widths, so the cost of a scan does not grow with the list. A *cell* is one compound at
one scan. The M cells are stored run by run, and within a run compound by compound.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import HEIGHT, KNOTS, LEAN, SHIFT, SIDE, STRETCH, steepness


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
    scans: np.ndarray  # M, by cell
    reach: np.ndarray  # K x R: one past the last compound that shares a scan with this or an earlier one

    def ragged(self, values: np.ndarray) -> Ragged:
        return Ragged(self.firsts, self.stops, self.places, values)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """K x R, of a value for each cell."""
        sums = np.add.reduceat(np.append(values, 0.0), self.places.ravel()) if self.places.size else np.zeros(0)
        return sums.reshape(self.places.shape) * (self.stops > self.firsts)

    def dense(self, values: np.ndarray) -> np.ndarray:
        """R x N"""
        rank = self.firsts.shape[1]
        table = np.zeros((rank, len(self.starts) - 1))
        table[self.owners % max(rank, 1), self.scans] = values
        return table

    def overlaps(self) -> np.ndarray:
        """R x R, bool: they share a scan in some run."""
        return (
            np.maximum(self.firsts[:, None], self.firsts[..., None])
            < np.minimum(self.stops[:, None], self.stops[..., None])
        ).any(0)


class Curves(NamedTuple):
    """The shapes at each cell, and their derivatives."""

    values: np.ndarray  # M
    slopes: np.ndarray  # M x 4, by height, shift, log stretch and lean
    bends: np.ndarray  # M, the second derivative in time
    flank_slopes: np.ndarray  # M x 8, by the flanks of its own side; no rows where they are not needed
    sides: np.ndarray  # M: 0 on the front, 1 on the tail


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
    owners, scans = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for k in range(count):
        for r in range(rank):
            for t in range(firsts[k, r], stops[k, r]):
                cell, slot = places[k, r] + t - firsts[k, r], starts[t] + filled[t]
                members[slot], cells[slot], owners[cell], scans[cell] = r, cell, k * rank + r, t
                filled[t] += 1
    reach = np.zeros((count, rank), np.int64)
    for k in range(count):
        last = 0
        for r in range(rank):
            for t in range(firsts[k, r], stops[k, r]):
                last = max(last, members[starts[t + 1] - 1])
            reach[k, r] = max(last, r) + 1
    return firsts, stops, places, starts, members, cells, owners, scans, reach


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


def evaluate(
    compounds: CompoundList, parameters: np.ndarray, band: Band, readings: Readings, with_flanks: bool = False
) -> Curves:
    """Each profile stands at the moment of the scan at which most of its ions are read."""
    apexes = compounds.times + parameters[:, :, SHIFT] - np.outer(readings.scan_times, mean_lags(compounds, readings))
    return shapes_at(apexes, compounds.widths, compounds.flanks, parameters, band, readings.times, with_flanks)


def apart(times: np.ndarray) -> Band:
    """For `shapes_at` alone: one run of as many compounds as `times` has rows, each with the scans of its row."""
    firsts, cells = times.shape[1] * np.arange(len(times))[None], np.arange(times.size)
    return Band(firsts, firsts + times.shape[1], firsts, cells, cells, cells, cells, cells, firsts)


def shapes_at(
    apexes: np.ndarray,
    widths: np.ndarray,
    flanks: np.ndarray,
    parameters: np.ndarray,
    band: Band,
    times: np.ndarray,
    with_flanks: bool,
) -> Curves:
    size = len(band.cells)
    curves = Curves(
        np.empty(size),
        np.empty((size, 4)),
        np.empty(size),
        np.zeros((size * with_flanks, SIDE)),
        np.empty(size, np.int64),
    )
    _fill_curves(curves, apexes, widths, steepness(flanks), parameters, band, times)
    return curves


def mean_lags(compounds: CompoundList, readings: Readings) -> np.ndarray:
    """R, scans"""
    return (compounds.spectra @ readings.lags).astype(float) / (compounds.spectra @ np.ones_like(readings.lags) + 1e-30)


@kernel
def _fill_curves(
    curves: Curves,
    apexes: np.ndarray,
    widths: np.ndarray,
    steep: np.ndarray,
    parameters: np.ndarray,
    band: Band,
    times: np.ndarray,
) -> None:
    values, slopes, bends, flank_slopes, sides = curves
    firsts, stops, places = band.firsts, band.stops, band.places
    for k in range(len(apexes)):
        for r in range(len(widths)):
            height, lean = parameters[k, r, HEIGHT], parameters[k, r, LEAN]
            rate = np.exp(-parameters[k, r, STRETCH]) / widths[r]
            for t in range(firsts[k, r], stops[k, r]):
                cell, u = places[k, r] + t - firsts[k, r], (times[t] - apexes[k, r]) * rate
                root = np.sqrt(1 + u * u)
                v = u + lean * (root - 1)
                side, distance, j, z = int(v > 0), abs(v), 0, 0.0
                while j < SIDE - 1 and distance > KNOTS[j + 1]:
                    z += (steep[r, side, j] + steep[r, side, j + 1]) * (KNOTS[j + 1] - KNOTS[j]) / 2
                    j += 1
                gone, length = distance - KNOTS[j], KNOTS[j + 1] - KNOTS[j]
                far = gone * gone / (2 * length) if gone < length else gone - length / 2  # the next knot's weight
                near, turn = steep[r, side, j], steep[r, side, j + 1] - steep[r, side, j]
                z += near * gone + turn * far
                slope, bell = near + turn * min(gone / length, 1.0), np.exp(-z * z / 2)
                rise, pace = height * bell * z * slope * (1 - 2 * side), 1 + lean * u / root  # by v; v by u
                values[cell], sides[cell], slopes[cell, HEIGHT] = height * bell, side, bell
                slopes[cell, SHIFT], slopes[cell, STRETCH] = -rise * pace * rate, -rise * pace * u
                slopes[cell, LEAN] = rise * (root - 1)
                bends[cell] = height * bell * ((z * z - 1) * slope * slope - z * turn / length) * (pace * rate) ** 2
                if len(flank_slopes):
                    for i in range(1, j + 2):
                        weight = (KNOTS[i] - KNOTS[i - 1]) / 2 if i <= j else far
                        weight += (KNOTS[i + 1] - KNOTS[i]) / 2 if i < j else (gone - far) * (i == j)
                        flank_slopes[cell, i - 1] = -height * bell * z * weight * steep[r, side, i]
