"""The simulated studies of the benchmarks, and how a peak table is scored against their truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from flexp2_cli.records.simulation import Simulation
from flexp2_cli.simulate.settings import SimulationSettings

PLAIN = SimulationSettings(samples=16, compounds=30, cluster_size=4, resolution=0.5, size_ratio=100, skew=0.8)
CASES = {
    "plain": PLAIN,
    "separated": replace(PLAIN, resolution=1.5),
    "narrow": replace(PLAIN, peak_width=1.3, drift=1, jitter=0.15),
    "tailing": replace(PLAIN, tailing=2, resolution=0.9),
    "drifting": replace(PLAIN, drift=25),
    "rare": replace(PLAIN, absent_share=0.8),
    "unbroken": replace(PLAIN, cluster_size=None, resolution=0.9),
    "isomers": replace(PLAIN, cluster_size=2, likeness=1.0, size_ratio=3, compounds=20),
}
HEADER = "Found | Tracked | Resolved | Spurious | Median area error"


class Scores(NamedTuple):
    """For each true compound."""

    cosines: np.ndarray
    errors: np.ndarray  # absolute errors over true areas, summed over the samples
    scaled_errors: np.ndarray  # the same after the best common factor, which a calibration would take up
    rows: int  # of the table

    @property
    def tracked(self) -> np.ndarray:
        return (self.cosines >= 0.9) & (self.scaled_errors <= 0.1)

    @property
    def resolved(self) -> np.ndarray:
        return (self.cosines >= 0.99) & (self.errors <= 0.1)

    def __str__(self) -> str:
        found, resolved = self.cosines >= 0.9, self.resolved
        shares = found.mean(), self.tracked.mean(), resolved.mean(), 1 - found.sum() / max(self.rows, 1)
        return " | ".join([*(f"{share:.0%}" for share in shares), f"{np.median(self.errors):.1%}"])


def score(truth: Simulation, times: np.ndarray, mz: np.ndarray, spectra: np.ndarray, areas: np.ndarray) -> Scores:
    """A table's times (P, minutes), unit spectra (n x P) and areas (K x P)."""
    _, theirs, ours = np.intersect1d(truth.mz, mz, return_indices=True)
    apart = np.abs(truth.retention_times[:, None] - times)
    likeness = truth.spectra[theirs].T @ spectra[ours] * (apart <= 0.1)
    true, found = linear_sum_assignment(likeness * (1 - apart**2), maximize=True)  # the time decides between isomers
    cosines, errors = np.zeros(len(likeness)), np.ones((2, len(likeness)))
    cosines[true] = likeness[true, found]
    measured, expected = np.nan_to_num(areas[:, found]), truth.areas[:, true]
    factors = (measured * expected).sum(0) / ((measured**2).sum(0) + 1e-30)
    errors[:, true] = [np.abs(values - expected).sum(0) / expected.sum(0) for values in (measured, factors * measured)]
    return Scores(cosines, *errors, len(times))


def pooled(scores: list[Scores]) -> Scores:
    *arrays, rows = zip(*scores, strict=True)
    return Scores(*map(np.concatenate, arrays), sum(rows))
