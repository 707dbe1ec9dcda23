"""Where an interval lies in each run, once the run's drift is allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.binning import bin_run, measured_channels
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.prepare.windows import cut_slices, gaps_within, without_gaps
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.survey import Drift
from flexp2_cli.study.shared.cache import CachedRun

MIN_SCANS = 5
_ROUNDING = 5e-7  # seconds; less than `cut_slices` allows, so that it keeps every scan that is read
_NEGLIGIBLE_ION = 0.02  # in a spectrum of unit length
_SLACK_WIDTHS = 3  # a run may lack this much of an interval, which is only the foot of a peak
_SLACK_SHARE = 0.3  # or this share, if only its drift takes the window beyond its ends


@dataclass(frozen=True)
class Window:
    interval: tuple[float, float]  # minutes on the common axis
    runs: tuple[CachedRun, ...]  # those that recorded it
    shifts: tuple[float, ...]  # seconds
    bins: BinSettings

    def cut(self, min_scans: int) -> Slices:
        """The slices keep their times as recorded."""
        if not self.runs:
            raise Flexp2Error("No run was recorded at that time. Correct or remove its row; times are minutes.")
        slices = cut_slices(self._read(), self.interval, self.bins, min_scans, self.shifts)
        return replace(slices, inputs=tuple(run.source for run in self.runs if run.header.sample in slices.samples))

    def cut_on(self, mz: np.ndarray, spectra: np.ndarray) -> Slices | None:
        """On a stored model's channels, from the runs that measured every ion that matters to its spectra."""
        needed = (spectra > _NEGLIGIBLE_ION).any(1)
        windows = {
            run.header.sample: (60 * self.interval[0] + shift, 60 * self.interval[1] + shift)
            for run, shift in zip(self.runs, self.shifts, strict=True)
        }
        runs = [
            run
            for run in map(without_gaps, self._read())
            if len(run.times) >= MIN_SCANS and measured_channels(run, mz, self.bins)[needed].all()
        ]
        if not runs:
            return None
        saturated = tuple(
            bin_run(run, mz, self.bins, np.zeros(len(run.masses)) if run.saturated is None else run.saturated) > 0
            for run in runs
        )
        return Slices(
            samples=tuple(run.sample for run in runs),
            interval=self.interval,
            mz=mz,
            mz_span=(float(mz[0]), float(mz[-1])),
            times=tuple(run.times for run in runs),
            counts=tuple(bin_run(run, mz, self.bins) for run in runs),
            saturated=saturated if any(cells.any() for cells in saturated) else None,
            mass_scales=tuple(scale_used(run, self.bins) for run in runs),
            gaps=tuple(gaps_within(run, windows[run.sample]) for run in runs),
        )

    def _read(self) -> list[Run]:
        start, end = 60 * self.interval[0] - _ROUNDING, 60 * self.interval[1] + _ROUNDING
        return [run.read((start + shift, end + shift)) for run, shift in zip(self.runs, self.shifts, strict=True)]


@dataclass(frozen=True)
class Alignment:
    runs: Sequence[CachedRun]
    drifts: Sequence[Drift]
    width: float  # of a typical peak, seconds
    span: tuple[float, float]  # the seconds that the study's typical run covers
    bins: BinSettings

    def window(self, interval: tuple[float, float]) -> Window:
        start, end = 60 * interval[0], 60 * interval[1]
        usual = max(start, self.span[0]), min(end, self.span[1])
        needed = usual if usual[0] < usual[1] else (start, end)
        runs, shifts = [], []
        for run, drift in zip(self.runs, self.drifts, strict=True):
            offset = float(drift.at((start + end) / 2))
            if self._recorded(run.header.measured_span, needed, offset):
                low, high = _stretch_around(run.header, (start + end) / 2)
                runs.append(run)
                shifts.append(round(min(max(offset, min(low - start, 0)), max(high - end, 0)), 6))
        return Window(interval, tuple(runs), tuple(shifts), self.bins)

    def _recorded(self, span: tuple[float, float], needed: tuple[float, float], offset: float) -> bool:
        length = needed[1] - needed[0]
        still, moved = (length - (min(needed[1] + by, span[1]) - max(needed[0] + by, span[0])) for by in (0, offset))
        slack = min(_SLACK_WIDTHS * self.width, length / 2)
        return min(still, moved) <= slack and moved <= max(slack, _SLACK_SHARE * length)


def program_changes(run: Run) -> np.ndarray:
    """The seconds at which a SIM or scan program goes on to other ions."""
    starts = np.zeros(0) if run.program is None else np.unique(run.program[:, 0])
    return starts[(starts > run.time_span[0]) & (starts <= run.time_span[1])]


def _stretch_around(run: Run, time: float) -> tuple[float, float]:
    """Drift must not carry a window beyond the run, nor into a part that measures other ions."""
    changes = program_changes(run)
    low, high = changes[changes <= time], changes[changes > time] - 1e-3
    return float(low.max(initial=run.measured_span[0])), float(high.min(initial=run.measured_span[1]))
