"""`flexp2 apply` on the last day's runs, with a model from the days before, against a joint fit of all runs.

python benchmarks/study_apply.py RUNS [--keep DIR]

File names begin with their date, as in 20140228_03.cdf. Both studies use the intervals proposed for the earlier days.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.readers.runs.discover import SampleFile, find_inputs
from flexp2_cli.readers.runs.load import read_run
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings, ReadSettings

SPIKED_RUNS = 3


def compare(applied: PeakTable, joint: PeakTable) -> None:
    _, ours, theirs = np.intersect1d(applied.mz, joint.mz, return_indices=True)
    likeness = applied.spectra[ours].T @ joint.spectra[theirs]
    likeness *= np.abs(applied.retention_times[:, None] - joint.retention_times) < 0.02
    good = np.array(applied.grades) == "good"
    paired = good & (likeness.max(1) > 0.9)
    reference = joint.areas[[joint.samples.index(name) for name in applied.samples]][:, likeness.argmax(1)[paired]]
    errors = np.abs(applied.areas[:, paired] - reference) / np.maximum(reference, 1e-9)
    print(f"{good.sum()} compounds graded good, {paired.sum()} of them also in the joint fit")
    print(f"Difference in area: median {np.median(errors):.2%}, 90th percentile {np.quantile(errors, 0.9):.1%}")


def spike(file: SampleFile, table: PeakTable, path: Path, seed: int) -> list[str]:
    """Write the run with a stranger beside one good compound of each interval, at a tenth of its height.

    A stranger has the spectrum of a compound that elutes at least three minutes away, and lies one peak width off.
    """
    rng, run, row = np.random.default_rng(seed), read_run(file, ReadSettings()), table.samples.index(file.sample)
    counts = bin_run(run, table.mz, BinSettings())
    good = np.flatnonzero((np.array(table.grades) == "good") & ~table.below_detection[row] & ~table.poor_fit[row])
    hosts = {table.interval_ids[p]: p for p in good[np.argsort(table.heights[row, good])]}
    for p in hosts.values():
        spectrum = table.spectra[
            :, rng.choice(good[np.abs(table.retention_times[good] - table.retention_times[p]) > 3])
        ]
        width = table.areas[row, p] / table.heights[row, p] / np.sqrt(2 * np.pi)
        profile = np.exp(-(((run.times - 60 * table.apex_times[row, p]) / width - rng.choice([-1, 1])) ** 2) / 2)
        counts += np.outer(0.1 * table.heights[row, p] * profile, spectrum / spectrum.sum())
    header = ",".join(["time_s", *(f"{ion:g}" for ion in table.mz)])
    np.savetxt(path, np.c_[run.times, counts], ["%.3f"] + ["%.0f"] * len(table.mz), ",", header=header, comments="")
    return [table.ids[p] for p in hosts.values()]


def unknowns(files: list[SampleFile], applied: PeakTable, model: Path, scratch: Path) -> None:
    print(f"Flagged without a spike: {applied.unknown_compound.mean():.1%} of the areas, ", end="")
    print(f"{sum(map(bool, applied.sample_flags))} of {len(applied.samples)} runs")
    (scratch / "spiked").mkdir()
    hosts = [spike(file, applied, scratch / "spiked" / f"{k}.csv", k) for k, file in enumerate(files[:SPIKED_RUNS])]
    flexp2("apply", model, scratch / "spiked", "-o", scratch / "found")
    found = read_peak_table(scratch / "found" / "peaks.h5")
    cells = tuple(np.transpose([(k, found.ids.index(host)) for k, ids in enumerate(hosts) for host in ids]))
    for least in (0, 1e5):
        flagged = found.unknown_compound[cells][found.heights[cells] >= least]
        print(f"Strangers flagged beside peaks of at least {least:g} counts: {flagged.sum()} of {len(flagged)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--keep", type=Path, help="keep the two studies here, and reuse them next time")
    args = parser.parse_args()
    files = find_inputs([args.runs]).files
    last_day = max(file.sample.split("_")[0] for file in files)
    new = [file for file in files if file.sample.startswith(last_day)]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        model, joint = (args.keep or scratch) / "earlier", (args.keep or scratch) / "joint"
        flexp2("run", *(file.path for file in files if file not in new), "-o", model)
        flexp2("run", args.runs, "--intervals", model / "intervals.csv", "-o", joint)
        single = flexp2("apply", model, new[0].path, "-o", scratch / "single")
        batch = flexp2("apply", model, *(file.path for file in new), "-o", scratch / "batch")
        print(f"One run: {single}\n{len(new)} runs: {batch}")
        print(f"Each added run: {(batch.seconds - single.seconds) / (len(new) - 1):.2f} s")
        applied = read_peak_table(scratch / "batch" / "peaks.h5")
        compare(applied, read_peak_table(joint / "peaks.h5"))
        unknowns(new, applied, model, scratch)


if __name__ == "__main__":
    main()
