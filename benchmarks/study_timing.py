"""Time and memory of `flexp2 run`: two cores, one core, an unchanged study, ten times the samples or the scans.

python benchmarks/study_timing.py RUNS [--parts cores samples scans] [--every N]
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from study_scores import PLAIN
from timed_command import Cost, flexp2

from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.warmup import compile_kernels
from flexp2_cli.simulate.study import simulate_study

COPIES = 10
PARTS = ("cores", "samples", "scans")


def run(label: str, runs: Path, folder: Path, *options: object, cores: int = 2) -> Cost:
    cost = flexp2("run", runs, "-o", folder, "--jobs", cores, *options, cores=cores)
    print(f"{label}: {cost}", flush=True)
    return cost


def multiply(runs: Path, folder: Path) -> Path:
    """Each copy of an ANDI file ends in other padding, or the cache would see that it has read that content."""
    folder.mkdir()
    for file in find_inputs([runs]).files:
        for copy in range(COPIES):
            target = shutil.copyfile(file.path, folder / f"{copy}_{file.path.name}")
            with Path(target).open("ab") as stream:
                stream.write(bytes(4 * copy))
    return folder


def more_samples(runs: Path, scratch: Path, every: int) -> None:
    outcomes = [one for one in read_peak_table(scratch / "two" / "peaks.h5").intervals if one.rank and not one.bridge]
    write_intervals([Interval(one.start, one.end, one.rank) for one in outcomes[::every]], scratch / "ranks.csv")
    options = "--intervals", scratch / "ranks.csv"
    base = run("Ranks given", runs, scratch / "base", *options)
    large = run(
        f"Ranks given, {COPIES} times the samples", multiply(runs, scratch / "runs"), scratch / "large", *options
    )
    print(f"{COPIES} times the samples take {large.seconds / base.seconds:.1f} times as long")


def more_scans(scratch: Path) -> None:
    """One simulated study at two scan rates."""
    costs = []
    for rate in (1, COPIES):
        per_scan = {name: rate * getattr(PLAIN, name) for name in ("peak_width", "drift", "jitter")}
        settings = replace(PLAIN, scan_interval=PLAIN.scan_interval / rate, **per_scan)
        write_simulation(simulate_study(settings), scratch / f"runs{rate}", "andi", "", "")
        costs.append(run(f"{1 / settings.scan_interval:.1f} scans/s", scratch / f"runs{rate}", scratch / f"out{rate}"))
    print(f"{COPIES} times the scans take {costs[1].seconds / costs[0].seconds:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, help="a folder of ANDI-MS runs")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--every", type=int, default=1, help="use every Nth interval for the part `samples`")
    args = parser.parse_args()
    compile_kernels(print)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        two = run("Two cores", args.runs, scratch / "two")
        run("Unchanged", args.runs, scratch / "two")
        if "cores" in args.parts:
            one = run("One core", args.runs, scratch / "one", cores=1)
            same = (scratch / "one" / "peaks.csv").read_bytes() == (scratch / "two" / "peaks.csv").read_bytes()
            print(f"Two cores are {one.seconds / two.seconds:.2f} times as fast; identical tables: {same}")
        if "samples" in args.parts:
            more_samples(args.runs, scratch, args.every)
        if "scans" in args.parts:
            more_scans(scratch)


if __name__ == "__main__":
    main()
