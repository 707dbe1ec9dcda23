"""Do the grades hold on real data? Fit two sets of runs that share half, and see which compounds come back.

python benchmarks/study_overlap.py RUNS [--seeds 0 1]

A compound comes back when the other set has it within 0.05 min, with a cosine of 0.95, and when the absolute
differences of its areas in the shared runs add up to at most 10% of them.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.records.peak_table import PeakTable

GROUPS = {"good": ["good"], "good and doubtful": ["good", "doubtful"], "poor": ["poor"]}


def come_back(one: PeakTable, other: PeakTable) -> np.ndarray:
    _, ours, theirs = np.intersect1d(one.mz, other.mz, return_indices=True)
    near = np.abs(one.retention_times[:, None] - other.retention_times) < 0.05
    alike = near & (one.spectra[ours].T @ other.spectra[theirs] >= 0.95)
    _, ours, theirs = np.intersect1d(one.samples, other.samples, return_indices=True)
    apart = np.nansum(np.abs(one.areas[ours, :, None] - other.areas[theirs, None]), axis=0)
    return (alike & (apart <= 0.1 * np.nansum(one.areas[ours], axis=0)[:, None])).any(1)


def show(pairs: list[tuple[PeakTable, PeakTable]]) -> None:
    both_ways = pairs + [(other, one) for one, other in pairs]
    back = np.concatenate([come_back(one, other) for one, other in both_ways])
    grades = np.concatenate([one.grades for one, _ in both_ways])
    for name, words in GROUPS.items():
        chosen = np.isin(grades, words)
        print(f"{name:18}{chosen.sum() / len(both_ways):5.0f} compounds per set, {back[chosen].mean():.1%} come back")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    args = parser.parse_args()
    paths, pairs = np.array([file.path for file in find_inputs([args.runs]).files]), []
    third = len(paths) // 3
    for seed in args.seeds:
        shuffled = np.random.default_rng(seed).permutation(paths)
        with tempfile.TemporaryDirectory() as scratch:
            for start in (0, third):
                flexp2(
                    "run", *sorted(shuffled[start : start + 2 * third]), "-o", Path(scratch, str(start)), "--no-plots"
                )
            pairs.append(tuple(read_peak_table(Path(scratch, str(start), "peaks.h5")) for start in (0, third)))
    show(pairs)


if __name__ == "__main__":
    main()
