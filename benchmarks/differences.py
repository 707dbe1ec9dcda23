"""Whether differences.csv finds twofold changes, and how often it reports one where there is none.

python benchmarks/differences.py [STUDIES]
"""

import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.stats import binomtest
from timed_command import flexp2

from flexp2_cli import load_result
from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.quantify.differences import find_differences
from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.records.differences import SIGNIFICANT
from flexp2_cli.records.quantification import Injection
from flexp2_cli.simulate import study as simulator
from flexp2_cli.simulate.settings import SimulationSettings

PEAKS, CHANGED, SPREAD = 100, 10, 0.2
CLEAR, FAINT = (100, 10_000), (0.3, 100)  # the peaks' areas, in standard errors; 3 is the limit of detection
DESIGNS = {
    "2 x 10": ((10, 10), CLEAR),
    "2 x 10, 40% below detection": ((10, 10), FAINT),
    "3 x 10": ((10, 10, 10), CLEAR),
    "2 x 3": ((3, 3), CLEAR),
    "4 and 16": ((4, 16), CLEAR),
}


def differing(seed: int, sizes: tuple[int, ...], span: tuple[float, float], fold: float = 1) -> np.ndarray:
    """Which peaks of a table of areas are called different. The first few change by `fold` in the second group."""
    random, groups = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    areas = np.exp(random.uniform(*np.log(span), PEAKS)) * random.lognormal(0, SPREAD, (len(groups), PEAKS))
    areas[groups == 1, :CHANGED] *= fold
    areas = np.maximum(areas + random.normal(size=areas.shape), 0)
    names, axis = ("",) * PEAKS, np.arange(PEAKS)
    peaks = Peaks(
        names, names, axis >= 0, axis, axis, np.eye(PEAKS), areas, np.ones(areas.shape), areas <= 3, areas < 0
    )
    sheet = [Injection(str(k), group=str(group), order=k) for k, group in enumerate(groups)]
    return find_differences(Runs(peaks, sheet), areas).q < SIGNIFICANT


def tables(studies: int) -> None:
    for name, design in DESIGNS.items():
        false = sum(bool(differing(seed, *design).any()) for seed in range(studies))
        low, high = binomtest(false, studies).proportion_ci()
        print(f"{name}, no change: any q < 0.05 in {false / studies:.2%} of {studies} ({low:.2%} to {high:.2%})")
    for name, span, fold in (("twofold", CLEAR, 2), ("absent, from 2 to 10 times the limit", (6, 30), 0)):
        found = np.array([differing(seed, (10, 10), span, fold)[:CHANGED] for seed in range(1000)])
        print(f"2 x 10, {name}: {found.sum()} of {found.size} changes found")


def whole_runs(folder: Path) -> None:
    """From raw files of 12 overlapping compounds. In the second group, three double and one is absent."""
    folds = np.ones((20, 12))
    folds[1::2, [0, 4, 8, 10]] = 2, 2, 2, 0
    draw = simulator._draw_amounts
    with patch.object(simulator, "_draw_amounts", lambda *given: draw(*given) * folds):
        study = simulator.simulate_study(SimulationSettings(samples=20, compounds=12, cluster_size=3, variation=SPREAD))
    write_simulation(study, folder / "runs", "andi", "", "")
    sheet = [("sample", "group"), *zip(study.samples, ["control", "treated"] * 10, strict=True)]
    write_csv(sheet, folder / "sheet.csv")
    flexp2("run", folder / "runs", "-o", folder / "study", "--no-plots", "--jobs", 1)
    flexp2("quantify", folder / "study", "--samples", folder / "sheet.csv")
    table = load_result(folder / "study")
    found = table.quantification.differences
    for time, fold, q in zip(table.retention_times, found.fold_changes, found.q, strict=True):
        planned = folds[1, np.abs(study.retention_times - time).argmin()]
        print(f"run and quantify, {time:.2f} min: planned {planned:g}, found {fold:.3g}, q {q:.2g}")


if __name__ == "__main__":
    tables(int(sys.argv[1]) if sys.argv[1:] else 3000)
    with tempfile.TemporaryDirectory() as temporary:
        whole_runs(Path(temporary))
