"""How much of a simulated study `flexp2 run` recovers with its default options, and PyMassSpec at its best.

python benchmarks/study_accuracy.py [--seeds 0 1 2] [--only CASE] [--peer]

A compound is found if a row within 0.1 min has a cosine of 0.9 with its spectrum. It is tracked if the area error
(absolute errors over true areas, summed over samples) is also at most 10% after one common factor, and resolved if
the cosine is 0.99 and the error at most 10% as it is. Other rows are spurious.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from study_scores import CASES, HEADER, Scores, pooled, score
from timed_command import flexp2

from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.resolve.warmup import compile_kernels
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study


def measure(settings: SimulationSettings, peer: bool) -> dict[str, tuple[Scores, float]]:
    """Each tool's scores and seconds, on one core."""
    truth = simulate_study(settings)
    with tempfile.TemporaryDirectory() as scratch:
        runs, out = Path(scratch, "runs"), Path(scratch, "out")
        write_simulation(truth, runs, "andi", "", "")
        seconds = flexp2("run", runs, "-o", out, "--no-plots", "--jobs", 1, cores=1).seconds
        table = read_peak_table(out / "peaks.h5")
        results = {"flexp2": (score(truth, table.retention_times, table.mz, table.spectra, table.areas), seconds)}
        if peer:
            from pymassspec_peer import best_of_pymassspec

            results["PyMassSpec"] = best_of_pymassspec(truth, runs)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peer", action="store_true", help="also run PyMassSpec, which takes minutes for each study")
    args = parser.parse_args()
    compile_kernels(print)
    print(f"| Case | Tool | {HEADER} | Time |")
    for name in args.only:
        studies = [measure(replace(CASES[name], seed=seed), args.peer) for seed in args.seeds]
        for tool in studies[0]:
            scores, seconds = zip(*(study[tool] for study in studies), strict=True)
            print(f"| {name} | {tool} | {pooled(list(scores))} | {np.mean(seconds):.1f} s |", flush=True)


if __name__ == "__main__":
    main()
