"""Accuracy on simulated mixtures with known answers, and what each stage of the method adds.

python benchmarks/accuracy.py [--seeds 5] [--stages NAME ...] [--by-case]

A compound is resolved when its spectrum has a cosine of 0.99 or more with the true one, and the
absolute errors of its areas add up to at most 10% of its true areas.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.interval import resolve_interval
from flexp2_cli.resolve.warmup import compile_kernels
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

BASE = SimulationSettings(samples=20, resolution=0.4, likeness=0.3, skew=-0.9, height=100_000, baseline=3000)
CASES = {
    "overlap": {},
    "embedded": {"compounds": 2, "resolution": 0.15},
    "trace": {"size_ratio": 100},
    "similar": {"compounds": 2, "likeness": 0.92},
    "absent": {"absent_share": 0.3},
    "drift": {"drift": 4, "jitter": 1.5},
    "crowded": {"compounds": 6},
    "overloaded": {"overload": 3},
    "tailing": {"tailing": 1.5},
    "saturated": {"saturation": 0.5},
    "few": {"samples": 4},
    "no skew": {"skew": 0},
}
STAGES = {
    "classic": FitSettings("classic"),
    "published": FitSettings("published"),
    "flexible": FitSettings(refine=False, deskew="off"),
    "deskewed": FitSettings(refine=False),
    "refined": FitSettings(),
    "auto-rank": FitSettings(),
}


class Score(NamedTuple):
    resolved: np.ndarray  # per true compound
    errors: np.ndarray
    good: np.ndarray
    reported: int
    reported_good: int


def score(task: tuple[str, str, int]) -> Score:
    stage, case, seed = task
    truth = simulate_study(replace(BASE, seed=seed, **CASES[case]))
    model = resolve_interval(
        truth.slices(), replace(STAGES[stage], rank=None if stage == "auto-rank" else truth.rank())
    )
    peaks = np.flatnonzero(np.array(model.kinds) == "peak")
    likeness = truth.spectra.T @ model.spectra[:, peaks]
    true, found = linear_sum_assignment(likeness, maximize=True)
    cosines, errors, good = np.zeros(len(likeness)), np.ones(len(likeness)), np.zeros(len(likeness), bool)
    cosines[true] = likeness[true, found]
    errors[true] = np.abs(model.areas[:, peaks[found]] - truth.areas[:, true]).sum(0) / truth.areas[:, true].sum(0)
    graded_good = np.array(model.trust.grades)[peaks] == "good"
    good[true] = graded_good[found]
    return Score((cosines >= 0.99) & (errors <= 0.1), errors, good, len(peaks), int(graded_good.sum()))


def summary(scores: list[Score]) -> str:
    resolved, errors, good = (np.concatenate([one[field] for one in scores]) for field in range(3))
    both = (resolved & good).sum()
    return (
        f"resolved {resolved.mean():.1%}  median area error {np.median(errors):.2%}  "
        f"right count {np.mean([one.reported == len(one.errors) for one in scores]):.1%}  "
        f"good that are resolved {both}/{sum(one.reported_good for one in scores)}  "
        f"resolved that are good {both}/{resolved.sum()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=list(STAGES))
    parser.add_argument("--by-case", action="store_true")
    args = parser.parse_args()
    compile_kernels(print)
    with ProcessPoolExecutor() as pool:
        for stage in args.stages:
            scores = list(pool.map(score, product([stage], CASES, range(args.seeds))))
            print(f"{stage:13}{summary(scores)}", flush=True)
            for index, case in enumerate(CASES if args.by_case else ()):
                print(f"  {case:11}{summary(scores[index * args.seeds : (index + 1) * args.seeds])}")


if __name__ == "__main__":
    main()
