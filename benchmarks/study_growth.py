"""How far a study's areas move when runs are added: three ordinary ones, or a misinjection.

python benchmarks/study_growth.py RUNS

A compound's areas move by the sum of their absolute changes in the earlier runs, over their sum. One that is gone has
moved. Each misinjection is made from a run that the study lacks, and is tried in the same folder and in a new one.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli import load_result, read_runs
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings

ADDED, SMALL_STUDY = 3, 12
MISINJECTIONS = {
    "a fiftieth of the sample": lambda counts: counts / 50 * (counts / 50 >= counts[counts > 0].min()),
    "other compounds": lambda counts: counts[::-1],
}


def share_within(limit: float, before: PeakTable, after: PeakTable) -> str:
    """Of the good compounds."""
    rows, good = [after.samples.index(name) for name in before.samples], np.flatnonzero(np.equal(before.grades, "good"))
    _, ours, theirs = np.intersect1d(before.mz, after.mz, return_indices=True)
    likeness = before.spectra[ours].T @ after.spectra[theirs]
    likeness *= np.abs(before.retention_times[:, None] - after.retention_times) < 0.02
    old, new = before.areas[:, good], after.areas[rows][:, likeness[good].argmax(1)]
    stay = (np.abs(new - old).sum(0) <= limit * old.sum(0)) & (likeness[good].max(1) > 0.9)
    return f"{stay.sum()} of {len(good)} good compounds stay within {limit:.0%}"


def grow(paths: list[Path], folder: Path) -> None:
    first = flexp2("run", *paths[:-ADDED], "-o", folder)
    before = load_result(folder)
    second = flexp2("run", *paths, "-o", folder)
    after = load_result(folder)
    kept, added = len(set(before.ids) & set(after.ids)), len(set(after.ids) - set(before.ids))
    print(f"{ADDED} more runs: {share_within(0.01, before, after)}; {kept} of {len(before.ids)} ids kept, {added} new")
    print(f"  {first.seconds:.1f} s, then {second.seconds:.1f} s: {second.seconds / first.seconds:.2f} of it")


def misinject(paths: list[Path], scratch: Path) -> None:
    flexp2("run", *paths[:SMALL_STUDY], "-o", scratch / "before", "--no-plots")
    before, (run,) = load_result(scratch / "before"), read_runs(paths[-1])
    header, odd = ",".join(["time_s", *(f"{ion:g}" for ion in before.mz)]), scratch / "odd.csv"
    for name, spoil in MISINJECTIONS.items():
        table = np.c_[run.times, spoil(bin_run(run, before.mz, BinSettings()))]
        np.savetxt(odd, table, ["%.3f"] + ["%.0f"] * len(before.mz), ",", header=header, comments="")
        shutil.copytree(scratch / "before", scratch / name / "same")
        for folder in ("same", "new"):
            flexp2("run", *paths[:SMALL_STUDY], odd, "-o", scratch / name / folder, "--no-plots")
            after = load_result(scratch / name / folder)
            flag = after.sample_flags[after.samples.index("odd")] or "not flagged"
            print(f"With {name}, {folder} folder: {share_within(0.02, before, after)}; {flag[:30]}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path)
    paths = [file.path for file in find_inputs([parser.parse_args().runs]).files]
    with tempfile.TemporaryDirectory() as scratch:
        grow(paths, Path(scratch, "grown"))
        misinject(paths, Path(scratch))


if __name__ == "__main__":
    main()
