"""Cutting one interval out of every run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_INTERVAL_BYTES
from flexp2_cli.prepare.binning import bin_run, shared_channels
from flexp2_cli.prepare.coverage import measured_limits, measured_spans
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.records.run import Run, within
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.records.slices import Slices

_GAP = 2.5  # times the usual step from scan to scan


def cut_slices(
    runs: Sequence[Run], interval_minutes: tuple[float, float], settings: BinSettings, min_scans: int
) -> Slices:
    """The interval on common channels. The runs may be whole, or windows that hold it."""
    window = (interval_minutes[0] * 60, interval_minutes[1] * 60)
    runs = [crop_run(run, window) for run in runs]
    _check_interval(runs, window, min_scans)
    limits = measured_limits(runs)
    mz, channel_warnings = shared_channels(runs, limits, settings, throughout=True)
    _check_memory(runs, window, len(mz))
    saturated = _saturated_cells(runs, mz, settings)
    notes = [(run.sample, note) for run in runs for note in (*run.warnings, *_shortfalls(run, window))]
    if saturated:
        notes += [
            (run.sample, "The detector was saturated in this interval, so the largest areas are less certain.")
            for run, cells in zip(runs, saturated, strict=True)
            if cells.any()
        ]
    scales = tuple(scale_used(run, settings) for run in runs)
    low, high = np.median(measured_spans(runs, limits, scales), axis=0)  # the range that most runs swept
    return Slices(
        samples=tuple(run.sample for run in runs),
        interval=interval_minutes,
        mz=mz,
        mz_span=(float(low), float(high)),
        times=tuple(run.times for run in runs),
        counts=tuple(bin_run(run, mz, settings) for run in runs),
        saturated=saturated,
        warnings=(*channel_warnings, *group_warnings(notes)),
        mass_scales=scales,
    )


def crop_run(run: Run, window: tuple[float, float]) -> Run:
    """The scans within a window of seconds."""
    scans = np.flatnonzero(within(run.times, window))
    first, stop = (scans[0], scans[-1] + 1) if len(scans) else (0, 0)
    points = slice(run.offsets[first], run.offsets[stop])
    return replace(
        run,
        times=run.times[first:stop],
        offsets=run.offsets[first : stop + 1] - run.offsets[first],
        masses=run.masses[points],
        intensities=run.intensities[points],
        saturated=None if run.saturated is None else run.saturated[points],
    )


def _saturated_cells(runs: Sequence[Run], mz: np.ndarray, settings: BinSettings) -> tuple[np.ndarray, ...] | None:
    """Scans x channels for each run. A ceiling that shows in one run also marks a lone clipped point in another."""
    ceilings = [run.ceiling for run in runs if run.ceiling is not None]
    if not ceilings and all(run.saturated is None for run in runs):
        return None
    cells = []
    for run in runs:
        highest = run.intensities.max(initial=0)
        points = (run.intensities == highest) & (highest in ceilings)
        cells.append(bin_run(run, mz, settings, points if run.saturated is None else points | run.saturated) > 0)
    return tuple(cells) if any(mask.any() for mask in cells) else None


def find_gaps(times: np.ndarray) -> list[tuple[float, float]]:
    """The seconds between which scans are missing. A lasting change of scan rate is no gap."""
    steps = np.diff(times)
    if len(steps) < 3:
        return []
    before, after = np.append(steps[1], steps[:-1]), np.append(steps[1:], steps[-2])
    gaps = np.flatnonzero(steps > _GAP * np.maximum(np.maximum(before, after), np.median(steps)))
    return [(float(times[gap]), float(times[gap + 1])) for gap in gaps]


def group_warnings(notes: Sequence[tuple[str, str]]) -> list[str]:
    """One line for each note, naming the samples that share it."""
    samples_of: dict[str, list[str]] = {}
    for sample, note in notes:
        samples_of.setdefault(note, []).append(sample)
    return [
        ", ".join(samples[:3]) + (f" and {len(samples) - 3} more" if len(samples) > 3 else "") + f": {note}"
        for note, samples in samples_of.items()
    ]


def _minutes(span: tuple[float, float]) -> str:
    return f"{span[0] / 60:.3f}:{span[1] / 60:.3f} min"


def _check_interval(runs: Sequence[Run], window: tuple[float, float], min_scans: int) -> None:
    common = (max(run.time_span[0] for run in runs), min(run.time_span[1] for run in runs))
    available = f"All runs cover {_minutes(common)}." if common[0] < common[1] else "The runs have no time in common."
    asked = f"The interval {window[0] / 60:g}:{window[1] / 60:g} min"
    if window[0] >= window[1]:
        raise Flexp2Error(f"{asked} is reversed or empty. Give the earlier time first. {available}")
    for run in runs:
        if window[0] > run.time_span[1] or window[1] < run.time_span[0]:
            own = "" if _minutes(run.time_span) == _minutes(common) else f", which covers {_minutes(run.time_span)}"
            raise Flexp2Error(f"{asked} lies outside {run.path}{own}. {available} Choose an interval within a run.")
    shortest = min(runs, key=lambda run: len(run.times))
    if len(shortest.times) < max(min_scans, 1):
        raise Flexp2Error(
            f"{asked} is too short: it holds {len(shortest.times)} of the scans of {shortest.path}, and the fit needs "
            f"at least {max(min_scans, 1)}. Widen it, or lower the rank. {available}"
        )


def _check_memory(runs: Sequence[Run], window: tuple[float, float], channels: int) -> None:
    size = 8 * channels * sum(len(run.times) for run in runs)
    if size > MAX_INTERVAL_BYTES:
        raise Flexp2Error(
            f"The interval {_minutes(window)} needs {size / 1e9:.1f} GB for {len(runs)} samples and {channels:,} "
            f"channels; the limit is {MAX_INTERVAL_BYTES / 1e9:g} GB. Shorten it, narrow --mz or raise --bin-width."
        )


def _shortfalls(run: Run, window: tuple[float, float]) -> list[str]:
    notes = [f"Scans are missing at {_minutes(gap)}; areas there are less certain." for gap in find_gaps(run.times)]
    slack = _GAP * np.diff(run.times).max(initial=0)
    if run.times[0] - window[0] > slack or window[1] - run.times[-1] > slack:
        held = f"{run.times[0] / 60:.2f}:{run.times[-1] / 60:.2f} min"
        notes.append(f"Only {held} of the interval was recorded; a peak that reaches beyond is cut off.")
    return notes
