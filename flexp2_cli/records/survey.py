"""What a study knows of its runs before anything is fitted. Times are seconds unless stated."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class IonPeaks:
    """The peaks in the single-ion chromatograms of one run, in order of time."""

    times: np.ndarray
    mz: np.ndarray
    heights: np.ndarray  # counts above the local baseline
    strengths: np.ndarray  # in units of the noise
    leads: np.ndarray  # from where the peak leaves the baseline to its apex
    tails: np.ndarray  # from the apex back to the baseline
    width: float  # standard deviation of the run's typical peak

    def where(self, kept: np.ndarray) -> "IonPeaks":
        columns = (self.times, self.mz, self.heights, self.strengths, self.leads, self.tails)
        return IonPeaks(*(column[kept] for column in columns), width=self.width)  # type: ignore[misc]


@dataclass(frozen=True)
class Landmarks:
    """Ion peaks on the study's common time axis, against which a run's drift is measured."""

    times: np.ndarray
    mz: np.ndarray
    heights: np.ndarray
    width: float
    max_drift: float  # the farthest that a run is searched


@dataclass(frozen=True)
class Drift:
    """A compound at time t of the common axis elutes at `t + drift.at(t)` in this run."""

    knots: np.ndarray
    offsets: np.ndarray
    matched: float  # share of the landmarks that the run has

    def at(self, times: np.ndarray | float) -> np.ndarray:
        return np.interp(times, self.knots, self.offsets)

    def align(self, recorded: np.ndarray) -> np.ndarray:
        return recorded - self.at(recorded - self.at(recorded))


@dataclass(frozen=True)
class Interval:
    """A row of intervals.csv."""

    start: float  # minutes on the common axis
    end: float
    rank: int | None = None
    name: str = ""

    @property
    def id(self) -> str:
        return f"{self.start:.4f}-{self.end:.4f}"
