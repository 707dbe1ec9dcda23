"""What the merge needs to know of each fitted component, so that the models need not stay in memory."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexp2_cli.outputs.common.compounds import errors_of
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.records.survey import Drift

_POINTS_PER_WIDTH = 3  # of the mean profile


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
    times: np.ndarray  # seconds on the common axis, across its interval
    profiles: np.ndarray  # samples x times, along the unit spectrum

    @property
    def margin(self) -> float:
        return margin(self.interval, self.apex)

    @property
    def edges(self) -> np.ndarray:
        """The shares of its height at which it starts and ends."""
        return self.profiles[:, [0, -1]].sum(0) / (self.profiles.max(1).sum() + 1e-30)

    def level(self, time: float) -> float:
        """Its mean height at a time; beyond its interval, the height with which it left."""
        return float(np.interp(time, self.times, self.profiles.mean(0)))

    def spectrum_on(self, mz: np.ndarray) -> np.ndarray:
        places = np.minimum(np.searchsorted(self.mz, mz), len(self.mz) - 1)
        return np.where(self.mz[places] == mz, self.spectrum[places], 0.0)


def margin(interval: IntervalOutcome, time: float) -> float:
    """Seconds from a time to the nearer end of an interval; negative outside it."""
    return min(time - 60 * interval.start, 60 * interval.end - time)


def candidates_of(model: Model, interval: IntervalOutcome, drifts: Mapping[str, Drift]) -> list[Candidate]:
    """Every component but those that are noise. Without its drift, a sample is taken as recorded."""
    trust = model.trust
    apexes, clocks = 60 * trust.apex_times, 60 * model.times
    for row, sample in enumerate(model.samples):
        if sample in drifts:
            apexes[row], clocks[row] = drifts[sample].align(apexes[row]), drifts[sample].align(clocks[row])
    candidates, errors = [], errors_of(model)
    for r in np.flatnonzero(np.array(model.kinds) != "noise").tolist():
        apex, width = _apex_and_width(
            apexes[:, r], model.areas[:, r], trust.heights[:, r], 60 * model.retention_times[r]
        )
        times, profiles = _resampled(model, r, clocks, width)
        candidate = Candidate(
            interval,
            r,
            model.kinds[r],
            apex,
            width,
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
                "area_errors": errors[:, r],
                "apex_times": trust.apex_times[:, r],
                "heights": trust.heights[:, r],
                "below_detection": trust.below_detection[:, r],
                "poor_fit": model.diagnostics.poor_fit,
            },
            times=times,
            profiles=profiles,
        )
        candidates.append(candidate)
    return candidates


def _apex_and_width(apexes: np.ndarray, areas: np.ndarray, heights: np.ndarray, typical: float) -> tuple[float, float]:
    """From the half of the samples that hold most of the compound."""
    seen = np.isfinite(apexes) & (heights > 0)
    if not seen.any():
        return float(typical), 0.0
    clear = seen & (heights >= np.median(heights[seen]))
    return float(np.median(apexes[clear])), float(np.median(areas[clear] / heights[clear]) / np.sqrt(2 * np.pi))


def _resampled(model: Model, r: int, clocks: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    start, end, most = np.nanmin(clocks), np.nanmax(clocks), model.times.shape[1]
    times = np.linspace(start, end, int(np.clip(_POINTS_PER_WIDTH * (end - start) / (width + 1e-9), 2, 2 * most)))
    slices = zip(clocks, model.profiles[:, :, r] * model.amounts[:, r, None], model.scan_counts, strict=True)
    return times, np.array(
        [np.interp(times, clock[:n], profile[:n]) if n else 0 * times for clock, profile, n in slices], np.float32
    )
