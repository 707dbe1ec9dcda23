"""The wine study of Vestner et al. (2016): known peaks in the table, and the spread of areas within replicates.

python benchmarks/study_wine.py WINE [--result DIR]

Plain integration sums each compound's selective ion on each side of its apex in that run, above a straight baseline
between the ends. It is thus given the ion, the apex and the width, which it could not find itself. It is shown for
3 peak widths, which clips a fronting peak, and for 6, which takes in more of the neighbours.
"""

import argparse
import re
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_run
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings, ReadSettings

# Minutes and main ions. The names are model-labelled from those ions, not confirmed with standards.
LANDMARKS = {
    "1-hexanol": (7.53, (56, 55, 43)),
    "isoamyl acetate": (7.73, (43, 70, 55)),
    "ethyl hexanoate": (10.51, (88, 99, 43)),
    "2-phenylethanol": (12.63, (91, 92, 122)),
    "a mixture": (13.59, (101, 73, 60)),
    "diethyl succinate": (13.65, (101, 129)),
    "ethyl octanoate": (13.93, (88, 101, 127)),
    "phenethyl acetate": (14.83, (104, 43, 91)),
    "ethyl decenoate": (16.60, (88, 55, 41)),
    "ethyl decanoate": (16.71, (88, 101, 155)),
    "ethyl linoleate": (24.98, (67, 81, 95)),
    "C18 esters": (25.03, (55, 67, 79)),
}
NEAR = 0.025  # minutes
STRONGEST = 6
REACHES = 3, 6  # peak widths


def rows_of(table: PeakTable, minutes: float, ions: tuple[int, ...]) -> list[int]:
    """Compounds at that time with two of the landmark's ions among their strongest."""
    near = np.flatnonzero(np.abs(table.retention_times - minutes) <= NEAR)
    return [p for p in near if np.isin(ions, table.mz[np.argsort(-table.spectra[:, p])[:STRONGEST]]).sum() >= 2]


def plain_areas(table: PeakTable, runs: Path) -> np.ndarray:
    """Reaches x K x P"""
    widths = np.ma.median(np.ma.masked_invalid(table.areas / table.heights), axis=0).filled(1) / np.sqrt(2 * np.pi)
    apexes = 60 * np.where(np.isfinite(table.apex_times), table.apex_times, table.retention_times)
    areas = np.zeros((len(REACHES), *table.areas.shape))
    for k, file in enumerate(find_inputs([runs]).files):
        run = read_run(file, ReadSettings())
        counts = bin_run(run, table.mz, BinSettings())
        channels = np.searchsorted(table.mz, table.selective_ions)
        for (i, reach), (p, channel) in product(enumerate(REACHES), enumerate(channels)):
            scans = np.abs(run.times - apexes[k, p]) <= max(reach * widths[p], 1)
            trace, times = counts[scans, channel], run.times[scans]
            areas[i, k, p] = np.trapezoid(trace - (trace[:2].mean() + trace[-2:].mean()) / 2, times)
    return areas


def spread(areas: np.ndarray, samples: tuple[str, ...]) -> np.ndarray:
    """Per compound: the median over the wines of the relative standard deviation of their replicates."""
    wines = np.array([re.findall(r"_no(\d+)", sample)[0] for sample in samples])
    groups = [areas[wines == wine] for wine in np.unique(wines)]
    return np.median([group.std(0, ddof=1) / np.maximum(np.abs(group.mean(0)), 1e-9) for group in groups], axis=0)


def show(table: PeakTable, runs: Path) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads = [spread(areas, table.samples) for areas in (table.areas, *plain_areas(table, runs))]

    def medians(chosen: np.ndarray | int) -> str:
        return "  ".join(f"{np.nanmedian(one[chosen]):.1%}" for one in spreads)

    print(f"{len(table.ids)} compounds from {len(table.intervals)} intervals. Spread: flexp2, then plain integration.")
    for name, (minutes, ions) in LANDMARKS.items():
        rows = rows_of(table, minutes, ions)
        found = "; ".join(f"{table.ids[p]} {table.grades[p]} {medians(p)}" for p in rows)
        print(f"{name:20}{len(rows)} x  {found}")
    for grade in ("good", "doubtful", "poor"):
        if (chosen := np.array(table.grades) == grade).any():
            print(f"{grade:10}{chosen.sum():4} compounds  {medians(chosen)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, help="the folder of the 39 wine runs")
    parser.add_argument("--result", type=Path, help="keep the study here, and reuse it next time")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        result = args.result or Path(scratch)
        flexp2("run", args.runs, "-o", result)
        show(read_peak_table(result / "peaks.h5"), args.runs)


if __name__ == "__main__":
    main()
