"""How much of a simulated study `flexp2 run` recovers with its default options.

python benchmarks/study_accuracy.py [--seeds 0 1 2] [--only CASE]

A compound is found if a row within 0.1 min has a cosine of 0.95 with its spectrum, and resolved if the cosine is 0.99
and the area error (absolute errors over true areas, summed over samples) is at most 10%. Other rows are spurious.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from timed_command import flexp2

from flexp2_cli.outputs.hdf5 import read_peak_table
from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

PLAIN = SimulationSettings(samples=16, compounds=30, cluster_size=4, resolution=0.5, size_ratio=100, skew=0.8)
CASES = {
    "plain": PLAIN,
    "narrow": replace(PLAIN, peak_width=1.3, drift=1, jitter=0.15),
    "tailing": replace(PLAIN, tailing=2, resolution=0.9),
    "drifting": replace(PLAIN, drift=25),
    "rare": replace(PLAIN, absent_share=0.8),
    "unbroken": replace(PLAIN, cluster_size=None, resolution=0.9),
}


def score(settings: SimulationSettings) -> tuple[np.ndarray, np.ndarray, int]:
    """Cosine and area error of each true compound, and the number of rows in the table."""
    truth = simulate_study(settings)
    with tempfile.TemporaryDirectory() as scratch:
        write_simulation(truth, Path(scratch, "runs"), "andi", "", "")
        flexp2("run", Path(scratch, "runs"), "-o", Path(scratch, "out"), "--no-plots")
        table = read_peak_table(Path(scratch, "out", "peaks.h5"))
    likeness = truth.spectra[np.isin(truth.mz, table.mz)].T @ table.spectra
    likeness *= np.abs(truth.retention_times[:, None] - table.retention_times) <= 0.1
    true, found = linear_sum_assignment(likeness, maximize=True)
    cosines, errors = np.zeros(len(likeness)), np.ones(len(likeness))
    cosines[true] = likeness[true, found]
    errors[true] = np.abs(np.nan_to_num(table.areas[:, found]) - truth.areas[:, true]).sum(0) / truth.areas[
        :, true
    ].sum(0)
    return cosines, errors, len(table.ids)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    print("| Case | Found | Resolved | Spurious | Median area error |")
    for name in args.only:
        cosines, errors, rows = map(
            np.hstack, zip(*(score(replace(CASES[name], seed=s)) for s in args.seeds), strict=True)
        )
        found, resolved = cosines >= 0.95, (cosines >= 0.99) & (errors <= 0.1)
        spurious = 1 - found.sum() / rows.sum()
        print(
            f"| {name} | {found.mean():.0%} | {resolved.mean():.0%} | {spurious:.0%} | {np.median(errors):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
