"""A summary of the whole run, gathered as its blocks pass, so that only a window of points has to be kept."""

from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_INTENSITY, MAX_MZ, MAX_SCAN_POINTS, MAX_SCANS, MAX_SECONDS
from flexp2_cli.readers.common.problems import EXPORT_AGAIN, beyond_limit, damaged
from flexp2_cli.readers.runs.mass_scale import MassHistogram
from flexp2_cli.readers.runs.saturation import CeilingWatch
from flexp2_cli.readers.runs.scans import Block

# Per scan. Equal size, lowest, highest and sum of the masses stand for an equal list of masses.
_COLUMNS = ("time", "size", "lowest", "highest", "sum", "total", "low_limit", "high_limit", "label")
SUMMARY = np.dtype([(name, float) for name in _COLUMNS])  # `total` adds up the intensities, without their signs
MAX_SIM_IONS = 60
_MAX_ION_LISTS = 2000
_REDUCERS = {"size": np.add, "lowest": np.minimum, "highest": np.maximum, "sum": np.add}


class RunSummary:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.census = np.zeros(MAX_MZ + 1, int)  # points at each nominal mass
        self.masses = MassHistogram()
        self.ceiling = CeilingWatch()
        self.faintest = np.inf  # of the readings that are not zero
        self.ion_lists: dict[tuple[float, ...], np.ndarray] = {}  # the masses behind a summary that keeps coming
        self._summaries: list[np.ndarray] = []

    def add(self, block: Block, in_pieces: bool) -> None:
        self._check(block)
        magnitudes = np.abs(block.intensities, dtype=float)
        self.faintest = magnitudes.min(initial=self.faintest, where=magnitudes > 0)
        summary = _summarise(block, magnitudes)
        self._summaries.append(summary)
        if in_pieces:
            self._summaries = [_merge_pieces(np.concatenate(self._summaries))]
        if sum(map(len, self._summaries)) > MAX_SCANS:
            raise Flexp2Error(f"{self.path} has more than the limit of {MAX_SCANS:,} scans. Export a part of the run.")
        census = np.bincount((block.masses + 0.35).astype(np.intp))
        self.census[: len(census)] += census
        self.masses.add(block)
        self.ceiling.add(block)
        self._remember_ion_lists(block, summary)

    def scans(self) -> np.ndarray:
        """The summary of each scan, in the file's order; in order of time for a file read in pieces."""
        return self._summaries[0] if len(self._summaries) == 1 else np.concatenate(self._summaries)

    def _check(self, block: Block) -> None:
        if not np.all(np.abs(block.times) <= MAX_SECONDS):
            worst = block.times[~(np.abs(block.times) <= MAX_SECONDS)][0]
            raise Flexp2Error(
                f"{self.path} has a scan time of {worst:g} s; the limit is {MAX_SECONDS:,} s. "
                f"Check its unit of time. {EXPORT_AGAIN}"
            )
        if not len(block.masses):
            return
        if block.sizes.max() > MAX_SCAN_POINTS:
            raise beyond_limit(self.path, f"{MAX_SCAN_POINTS:,} points in a scan")
        if not (block.masses.min() > 0 and float(block.masses.max()) <= MAX_MZ):
            wrong = ~((block.masses > 0) & (block.masses.astype(float) <= MAX_MZ))
            found = _first_wrong(block, block.masses, wrong)
            raise damaged(self.path, f"it has an m/z of {found}, outside the limits of 0 and {MAX_MZ:,}")
        if not (float(block.intensities.min()) >= -MAX_INTENSITY and float(block.intensities.max()) <= MAX_INTENSITY):
            found = _first_wrong(block, block.intensities, ~(np.abs(block.intensities) <= MAX_INTENSITY))
            raise damaged(self.path, f"it has an intensity of {found}")

    def _remember_ion_lists(self, block: Block, summary: np.ndarray) -> None:
        """Keep the masses of scans that could be SIM scans: few ions, and the same several times in a row."""
        same = same_ions(summary[1:], summary[:-1])
        steady = np.flatnonzero(same[2:] & same[1:-1] & np.append(True, ~same[1:-2])[: len(same[2:])]) + 1
        steady = steady[summary["size"][steady] <= MAX_SIM_IONS]
        ends = np.cumsum(block.sizes)
        for scan in steady[: _MAX_ION_LISTS - len(self.ion_lists)]:
            masses = block.masses[ends[scan] - block.sizes[scan] : ends[scan]]
            self.ion_lists[ion_key(summary[scan])] = masses.astype(float)


def ion_key(scan: np.void) -> tuple[float, ...]:
    return tuple(float(scan[name]) for name in _REDUCERS)


def same_ions(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([these[name] == those[name] for name in _REDUCERS])


def _first_wrong(block: Block, values: np.ndarray, wrong: np.ndarray) -> str:
    point = wrong.argmax()
    time = block.times[np.searchsorted(np.cumsum(block.sizes), point, "right")]
    shown = "NaN" if np.isnan(values[point]) else f"{values[point]:g}".replace("inf", "infinity")
    return f"{shown} at {time / 60:.3f} min"


def _summarise(block: Block, magnitudes: np.ndarray) -> np.ndarray:
    summary = np.zeros(len(block.times), SUMMARY)
    summary["time"], summary["size"], summary["lowest"] = block.times, block.sizes, np.inf
    summary["low_limit"], summary["high_limit"] = (np.nan, np.nan) if block.ranges is None else block.ranges.T
    summary["label"] = 0 if block.labels is None else block.labels
    filled = np.flatnonzero(block.sizes)
    starts = (np.cumsum(block.sizes) - block.sizes)[filled]
    summary["lowest"][filled], summary["highest"][filled] = _extremes(block.masses, starts)
    summary["sum"][filled] = np.add.reduceat(block.masses, starts, dtype=float).round(6)
    summary["total"][filled] = np.add.reduceat(magnitudes, starts)
    return summary


def _extremes(masses: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each scan. Where masses rise within scans, as they usually do, these are its first and last."""
    falls = masses[1:] < masses[:-1]
    if len(starts) and np.count_nonzero(falls) == np.count_nonzero(falls[starts[1:] - 1]):
        return masses[starts], masses[np.append(starts[1:], len(masses)) - 1]
    return np.minimum.reduceat(masses, starts), np.maximum.reduceat(masses, starts)


def _merge_pieces(pieces: np.ndarray) -> np.ndarray:
    pieces = pieces[np.argsort(pieces["time"], kind="stable")]
    firsts = np.unique(pieces["time"], return_index=True)[1]
    merged = pieces[firsts]
    for name, reducer in {**_REDUCERS, "total": np.add}.items():
        merged[name] = reducer.reduceat(pieces[name], firsts)
    merged["sum"] = merged["sum"].round(6)
    return merged
