"""Time and memory of `flexp2 run`: two cores, one core, an unchanged study, and ten times the samples.

python benchmarks/study_timing.py RUNS [--parts cores samples] [--every N]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from timed_command import Cost, flexp2

from flexp2_cli.outputs.hdf5 import read_peak_table
from flexp2_cli.outputs.interval_table import write_intervals
from flexp2_cli.readers.discover import find_inputs
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.warmup import compile_kernels

COPIES = 10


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, help="a folder of ANDI-MS runs")
    parser.add_argument("--parts", nargs="*", choices=["cores", "samples"], default=["cores", "samples"])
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


if __name__ == "__main__":
    main()
