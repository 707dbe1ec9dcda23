"""The time and memory of each step of `flexp2 run`.

python benchmarks/study_steps.py RUNS [RUNS ...]

A step lasts from its line of progress to the next, so that reading includes the survey.
"""

import argparse
import tempfile
from pathlib import Path

from timed_command import flexp2

from flexp2_cli.resolve.warmup import compile_kernels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", type=Path, nargs="+")
    studies = parser.parse_args().studies
    compile_kernels(print)
    for runs in studies:
        with tempfile.TemporaryDirectory() as scratch:
            cost = flexp2("run", runs, "-o", scratch)
        print(f"{runs}: {cost}")
        for step in cost.steps:
            print(f"| {step.title} | {step.seconds:.1f} s | {step.peak_mb:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
