"""Runs with peaks drawn to order, in noise without a threshold."""

import numpy as np

from tests.readers.runs.run_files import write_andi

TIMES, MZ = np.arange(600, 690, 0.3), np.arange(50.0, 130)
FIRST, SECOND, THIRD = {57: 1.0, 71: 0.6, 85: 0.3}, {91: 1.0, 92: 0.5, 122: 0.3}, {105: 1.0, 77: 0.5, 51: 0.2}


def size_in(k):
    return 1e5 * (1 + k % 6 / 3)


def true_area(k, ions, width=1.0):
    return size_in(k) * sum(ions.values()) * width * np.sqrt(2 * np.pi)


def write_run(folder, k, peaks, measured=True, scans=slice(None)):
    """`peaks` gives the apex (seconds), width and ions of each; `measured` says which cells exist."""
    clean = np.full((len(TIMES), len(MZ)), 300.0)
    for apex, width, ions in peaks:
        spectrum = [ions.get(int(mz), 0) for mz in MZ]
        clean += size_in(k) * np.outer(np.exp(-(((TIMES - apex) / width) ** 2) / 2), spectrum)
    counts = np.random.default_rng(k).normal(clean, np.sqrt(900 + 5 * clean)) * measured
    folder.mkdir(exist_ok=True)
    write_andi(folder / f"s{k}.cdf", TIMES[scans], [(MZ[scan > 0], scan[scan > 0]) for scan in counts[scans]])


def base_peaks(table):
    return table.mz[table.spectra.argmax(0)].tolist()
