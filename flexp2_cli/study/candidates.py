"""What the merge needs to know of each fitted component, so that the models need not stay in memory."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.records.survey import Drift


@dataclass(frozen=True, eq=False)
class Candidate:
    interval: IntervalOutcome
    component: int
    kind: str
    apex: float  # seconds on the common axis
    width: float  # seconds; the standard deviation of a Gaussian with its area and height
    retention_time: float  # minutes as recorded
    mz: np.ndarray
    spectrum: np.ndarray
    grade: str
    reason: str
    signal_to_noise: float
    selective_ion: float
    samples: tuple[str, ...]
    measurements: dict[str, np.ndarray]  # per sample, by the name of the peak table's field

    @property
    def margin(self) -> float:
        return margin(self.interval, self.apex)


def margin(interval: IntervalOutcome, time: float) -> float:
    """Seconds from a time to the nearer end of an interval; negative outside it."""
    return min(time - 60 * interval.start, 60 * interval.end - time)


def candidates_of(model: Model, interval: IntervalOutcome, drifts: Mapping[str, Drift]) -> list[Candidate]:
    """Every component but those that are noise. Without its drift, a sample is taken as recorded."""
    trust = model.trust
    apexes = 60 * trust.apex_times
    for row, sample in enumerate(model.samples):
        if sample in drifts:
            apexes[row] = drifts[sample].align(apexes[row])
    return [
        Candidate(
            interval,
            r,
            kind,
            *_apex_and_width(apexes[:, r], model.areas[:, r], trust.heights[:, r], 60 * model.retention_times[r]),
            retention_time=float(model.retention_times[r]),
            mz=model.mz,
            spectrum=model.spectra[:, r],
            grade=trust.grades[r],
            reason=trust.grade_reasons[r],
            signal_to_noise=float(trust.signal_to_noise[r]),
            selective_ion=float(trust.selective_ions[r]),
            samples=model.samples,
            measurements={
                "areas": model.areas[:, r],
                "apex_times": trust.apex_times[:, r],
                "heights": trust.heights[:, r],
                "below_detection": trust.below_detection[:, r],
                "poor_fit": model.diagnostics.poor_fit,
            },
        )
        for r, kind in enumerate(model.kinds)
        if kind != "noise"
    ]


def _apex_and_width(apexes: np.ndarray, areas: np.ndarray, heights: np.ndarray, typical: float) -> tuple[float, float]:
    """From the half of the samples that hold most of the compound."""
    seen = np.isfinite(apexes) & (heights > 0)
    if not seen.any():
        return float(typical), 0.0
    clear = seen & (heights >= np.median(heights[seen]))
    return float(np.median(apexes[clear])), float(np.median(areas[clear] / heights[clear]) / np.sqrt(2 * np.pi))
