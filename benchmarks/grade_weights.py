"""Fit the weights of the grades, and judge each study with weights that were fitted without it.

python benchmarks/grade_weights.py RUNS [RUNS ...] [--seeds 0] [--answers FILE.csv] [--keep FOLDER]

Each folder of RUNS is fitted as two sets that share half, and a row is wrong if it does not come back
(study_overlap.py). FILE.csv adds rows whose answer is known, in the columns study, result (a folder), peak and wrong.
The chance of being wrong is taken to be a logistic function of the logarithm of the doubt. Every study weighs the same.
"""

import argparse
import csv
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, minimize
from study_overlap import come_back, overlapping_sets

from flexp2_cli import load_result
from flexp2_cli.tuning import GOOD_BELOW, WEIGHTS

IS_FITTED = np.arange(len(WEIGHTS)) >= 4
Rows = dict[str, np.ndarray]  # by study: each row's doubts, and then whether it is wrong


def labelled(args: argparse.Namespace, folder: Path) -> Rows:
    rows, answers = defaultdict(list), defaultdict(dict)
    for runs in args.runs:
        for seed in args.seeds:
            one, other = overlapping_sets(runs, seed, folder / f"{runs.name}-{seed}")
            for own, theirs in ((one, other), (other, one)):
                is_shared = np.isin(own.samples, theirs.samples)
                can_be_told = (np.array(own.kinds) == "peak") & (~own.below_detection[is_shared]).any(0)
                rows[runs.name] += list(np.c_[own.doubts, ~come_back(own, theirs)][can_be_told])
    for row in csv.DictReader(args.answers.read_text().splitlines()) if args.answers else ():
        answers[row["study"], row["result"]][row["peak"]] = float(row["wrong"])
    for (study, result), wrong in answers.items():
        table = load_result(result)
        rows[study] += [np.append(table.doubts[table.ids.index(peak)], answer) for peak, answer in wrong.items()]
    return {study: np.nan_to_num(own) for study, own in rows.items()}


def fitted_factors(rows: Rows) -> np.ndarray:
    """On the present weights, and scaled so that as many rows are good."""
    table, shares = (
        np.vstack(list(rows.values())),
        np.concatenate([np.full(len(own), 1 / len(own)) for own in rows.values()]),
    )
    doubts, wrong = table[:, :-1], table[:, -1]

    def cost(values: np.ndarray) -> float:
        odds = values[-1] * np.log(np.linalg.norm(doubts[:, IS_FITTED] * np.exp(values[:-1]), axis=1) + 1e-6)
        return shares @ (np.logaddexp(0, odds) - wrong * odds)

    factors = np.exp(minimize(cost, np.ones(IS_FITTED.sum() + 1), method="L-BFGS-B", bounds=[(-5, 6)] * 7).x[:-1])

    def scaled(scale: float) -> np.ndarray:
        return np.append(np.ones((~IS_FITTED).sum()), scale * factors)

    return scaled(brentq(lambda scale: is_good(table, scaled(scale)).sum() - is_good(table, 1).sum() - 0.5, 1e-4, 1e2))


def is_good(rows: np.ndarray, factors: np.ndarray | float) -> np.ndarray:
    return np.linalg.norm(rows[:, :-1] * factors, axis=1) < GOOD_BELOW


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--answers", type=Path)
    parser.add_argument("--keep", type=Path, help="for the results, which are used again if they are there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = labelled(args, args.keep or Path(scratch))
    print(
        {
            name: round(weight * factor, 2)
            for (name, weight), factor in zip(WEIGHTS.items(), fitted_factors(rows).tolist(), strict=True)
        }
    )
    print("| Study | Rows | Good | Of those, wrong | Good, with weights fitted without it | Wrong |")
    for study, own in rows.items():
        others = {name: theirs for name, theirs in rows.items() if name != study}
        chosen = is_good(own, 1), is_good(own, fitted_factors(others or rows))
        print(f"| {study} | {len(own)} |", *(f"{good.sum()} | {own[good, -1].mean():.1%} |" for good in chosen))
    print("| Without the term | Further good rows | Of those, wrong |")
    table = np.vstack(list(rows.values()))
    for name, factors in zip(WEIGHTS, 1 - np.eye(len(WEIGHTS)), strict=True):
        further = table[is_good(table, factors) & ~is_good(table, 1), -1]
        print(f"| {name} | {len(further)} | {further.sum() / max(len(further), 1):.0%} |")


if __name__ == "__main__":
    main()
