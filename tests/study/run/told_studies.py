"""Small runs for targets, isomers and edits, in which each compound has its own amount."""

import csv

import numpy as np

from tests.readers.runs.run_files import write_andi
from tests.study.run.drawn_runs import MZ, TIMES


def write_mixture(path, peaks, seed):
    """`peaks` gives the apex (seconds), height and ions of each. The run drifts by up to half a second."""
    rng, clean = np.random.default_rng(seed), np.full((len(TIMES), len(MZ)), 300.0)
    drift = rng.uniform(-0.5, 0.5)
    for apex, height, ions in peaks:
        spectrum = [ions.get(int(mz), 0) for mz in MZ]
        clean += height * np.outer(np.exp(-((TIMES - apex - drift) ** 2) / 2), spectrum)
    counts = rng.normal(clean, np.sqrt(900 + 5 * clean))
    path.parent.mkdir(exist_ok=True)
    write_andi(path, TIMES, [(MZ[scan > 0], scan[scan > 0]) for scan in counts])


def area_of(height, ions):
    return np.asarray(height) * sum(ions.values()) * np.sqrt(2 * np.pi)


def write_library(path, spectra):
    entries = (
        f"Name: {name}\nNum Peaks: {len(ions)}\n" + "".join(f"{mz} {round(999 * size)}\n" for mz, size in ions.items())
        for name, ions in spectra.items()
    )
    path.write_text("\n".join(entries))


def rows_of(path, **wanted):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def near(table, seconds, reach=0.6):
    return np.flatnonzero(np.abs(60 * table.retention_times - seconds) < reach)
