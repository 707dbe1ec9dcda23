"""`make accuracy`: fail if a figure on simulated data has fallen below its floor.

python benchmarks/floors.py

Each floor lies under the figure in docs/benchmarks.md by what small changes move it. Raise it with the figure.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import accuracy
import numpy as np
import study_accuracy
from study_scores import CASES, pooled

from flexp2_cli.resolve.warmup import compile_kernels

FLOORS = {
    "mixtures resolved": 0.92,
    "mixtures resolved, with automatic rank": 0.93,
    "mixtures with the right number of compounds": 0.95,
    "good compounds that are resolved": 0.96,
    "resolved compounds that are good": 0.79,
    "studies resolved": 0.98,
    "studies tracked": 0.99,
    "rows that are true compounds": 0.99,
    "isomers tracked": 0.85,
}


def of_mixtures() -> dict[str, float]:
    with ProcessPoolExecutor() as pool:
        given, chosen = (
            list(pool.map(accuracy.score, product([stage], accuracy.CASES, range(5))))
            for stage in ("refined", "auto-rank")
        )
    resolved, good = (np.concatenate([getattr(one, name) for one in chosen]) for name in ("resolved", "good"))
    return {
        "mixtures resolved": np.concatenate([one.resolved for one in given]).mean(),
        "mixtures resolved, with automatic rank": resolved.mean(),
        "mixtures with the right number of compounds": np.mean([one.reported == len(one.errors) for one in chosen]),
        "good compounds that are resolved": (resolved & good).sum() / sum(one.reported_good for one in chosen),
        "resolved compounds that are good": good[resolved].mean(),
    }


def of_studies() -> dict[str, float]:
    scores = {
        name: pooled([study_accuracy.measure(replace(case, seed=seed), False)["flexp2"][0] for seed in (10, 11)])
        for name, case in CASES.items()
    }
    isomers, rest = scores.pop("isomers"), pooled(list(scores.values()))
    return {
        "studies resolved": rest.resolved.mean(),
        "studies tracked": rest.tracked.mean(),
        "rows that are true compounds": (rest.cosines >= 0.9).sum() / rest.rows,
        "isomers tracked": isomers.tracked.mean(),
    }


def main() -> None:
    compile_kernels(print)
    figures = of_mixtures() | of_studies()
    for name, floor in FLOORS.items():
        print(f"{name:46}{figures[name]:7.1%}  floor {floor:.0%}", "FALLEN" if figures[name] < floor else "")
    sys.exit(int(any(figures[name] < floor for name, floor in FLOORS.items())))


if __name__ == "__main__":
    main()
