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


def overlapping_sets(runs: Path, seed: int, folder: Path) -> tuple[PeakTable, ...]:
    paths = np.random.default_rng(seed).permutation(np.array([file.path for file in find_inputs([runs]).files]))
    third, results = len(paths) // 3, (folder / "first", folder / "second")
    for start, result in zip((0, third), results, strict=True):
        if not (result / "peaks.h5").exists():
            flexp2("run", *sorted(paths[start:][: len(paths) - third]), "-o", result, "--no-plots")
    return tuple(read_peak_table(result / "peaks.h5") for result in results)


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
    with tempfile.TemporaryDirectory() as scratch:
        show([overlapping_sets(args.runs, seed, Path(scratch, str(seed))) for seed in args.seeds])


if __name__ == "__main__":
    main()
