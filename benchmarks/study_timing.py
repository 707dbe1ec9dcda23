"""Time and memory of `flexp2 run`: two cores, one core, an unchanged study, ten times the samples or the scans.

python benchmarks/study_timing.py [RUNS]

The larger studies are simulated. Copies of real runs would repeat their noise, which then counts as evidence.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from study_scores import PLAIN
from timed_command import Cost, flexp2

from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.resolve.warmup import compile_kernels
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

TIMES = 10


def run(label: str, runs: Path, folder: Path, cores: int = 2) -> Cost:
    cost = flexp2("run", runs, "-o", folder, "--jobs", cores, cores=cores)
    print(f"{label}: {cost}", flush=True)
    return cost


def compare_cores(runs: Path, scratch: Path) -> None:
    two = run("Two cores", runs, scratch / "two")
    run("Unchanged", runs, scratch / "two")
    one = run("One core", runs, scratch / "one", cores=1)
    same = (scratch / "one" / "peaks.csv").read_bytes() == (scratch / "two" / "peaks.csv").read_bytes()
    print(f"Two cores are {one.seconds / two.seconds:.2f} times as fast; identical tables: {same}")


def simulated(label: str, settings: SimulationSettings) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        write_simulation(simulate_study(settings), Path(scratch, "runs"), "andi", "", "")
        return run(label, Path(scratch, "runs"), Path(scratch, "out")).seconds


def compare_sizes() -> None:
    per_scan = {name: TIMES * getattr(PLAIN, name) for name in ("peak_width", "drift", "jitter")}
    larger = {
        "samples": replace(PLAIN, samples=TIMES * PLAIN.samples),
        "scans": replace(PLAIN, scan_interval=PLAIN.scan_interval / TIMES, **per_scan),
    }
    base = simulated("Simulated", PLAIN)
    for name, settings in larger.items():
        print(f"That is {simulated(f'{TIMES} times the {name}', settings) / base:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="?", help="a folder of real runs")
    args = parser.parse_args()
    compile_kernels(print)
    if args.runs:
        with tempfile.TemporaryDirectory() as scratch:
            compare_cores(args.runs, Path(scratch))
    compare_sizes()


if __name__ == "__main__":
    main()
