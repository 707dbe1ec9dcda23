"""A simulated study with its true answers: K samples, n channels, P compounds in order of elution."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.quantification import Injection
from flexp2_cli.records.slices import Slices


@dataclass(frozen=True)
class Design:
    injections: tuple[Injection, ...]  # K
    concentrations: np.ndarray  # K x P
    internal_standard: int | None  # a compound


@dataclass(frozen=True)
class Simulation:
    samples: tuple[str, ...]
    mz: np.ndarray  # n
    times: np.ndarray  # K x scans, seconds
    counts: np.ndarray  # K x scans x n
    ceiling: float  # the count at which the detector saturates; infinite if it never does
    spectra: np.ndarray  # n x P, unit columns
    areas: np.ndarray  # K x P, counts x seconds over all m/z, before noise, threshold and saturation
    apex_times: np.ndarray  # K x P, minutes
    retention_times: np.ndarray  # P, minutes: the median apex
    clusters: np.ndarray  # P, the row of `intervals` that holds the compound
    intervals: np.ndarray  # clusters x 2, minutes
    has_baseline: bool
    design: Design | None = None  # of a study in batches

    def rank(self, cluster: int = 0) -> int:
        """The true number of components in a cluster's interval, baseline included."""
        return int(np.sum(self.clusters == cluster)) + self.has_baseline

    def slices(self, interval: tuple[float, float] | None = None) -> Slices:
        """A window in minutes, ready to fit; by default the first cluster's interval."""
        start, end = interval or self.intervals[0].tolist()
        inside = (self.times >= 60 * start) & (self.times <= 60 * end)
        counts = tuple(sample[scans].astype(float) for sample, scans in zip(self.counts, inside, strict=True))
        return Slices(
            samples=self.samples,
            interval=(start, end),
            mz=self.mz,
            mz_span=(float(self.mz[0]), float(self.mz[-1])),
            times=tuple(sample[scans] for sample, scans in zip(self.times, inside, strict=True)),
            counts=counts,
            saturated=tuple(sample >= self.ceiling for sample in counts) if np.isfinite(self.ceiling) else None,
        )
