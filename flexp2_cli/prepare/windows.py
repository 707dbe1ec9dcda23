"""Cutting one interval out of every run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_INTERVAL_BYTES
from flexp2_cli.prepare.binning import bin_run, shared_channels
from flexp2_cli.prepare.coverage import measured_limits, measured_spans
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.prepare.run_faults import gap_notes, saturation_note, typical_span
from flexp2_cli.records.run import Run, within
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.wording import first_few

_SHORT = 2.5  # steps from scan to scan, by which a run may miss an end of the interval unremarked
_LEAST_RECORDED = 0.5  # of what the best run has of the interval; a run with less would only disturb the fit

Span = tuple[float, float]  # seconds


def cut_slices(runs: Sequence[Run], interval_minutes: Span, settings: BinSettings, min_scans: int) -> Slices:
    """The interval on common channels. The runs may be windows that hold it.

    A run whose gaps take most of the interval is left out, with a warning.
    """
    window = (interval_minutes[0] * 60, interval_minutes[1] * 60)
    windows = [window] * len(runs)
    cropped = [(crop_run(without_gaps(run), own), own) for run, own in zip(runs, windows, strict=True)]
    notes = [(run.sample, note) for run, own in cropped for note in (*run.warnings, *_shortfalls(run, own))]
    runs, windows = map(list, zip(*_recorded_enough(cropped, min_scans), strict=True))
    _check_interval(runs, windows, window, min_scans)
    limits = measured_limits(runs)
    mz, channel_warnings = shared_channels(runs, limits, settings, throughout=True)
    _check_memory(runs, window, len(mz))
    saturated = saturated_cells(runs, mz, settings)
    clipped = [run.sample for run, cells in zip(runs, saturated or (), strict=False) if cells.any()]
    notes += [(sample, saturation_note("in this interval")) for sample in clipped]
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
        gaps=tuple(gaps_within(run, own) for run, own in zip(runs, windows, strict=True)),
    )


def crop_run(run: Run, window: Span) -> Run:
    """The scans within a window of seconds."""
    scans = np.flatnonzero(within(run.times, window))
    first, stop = (scans[0], scans[-1] + 1) if len(scans) else (0, 0)
    offsets = run.offsets[first : stop + 1]
    return _with_scans(run, run.times[first:stop], offsets - offsets[0], slice(offsets[0], offsets[-1]))


def without_gaps(run: Run) -> Run:
    """Without the empty scans from when the detector was off."""
    is_off = np.searchsorted(run.gaps[:, 0], run.times) > np.searchsorted(run.gaps[:, 1], run.times, "right")
    if not is_off.any():
        return run
    sizes = np.diff(run.offsets)
    return _with_scans(run, run.times[~is_off], np.append(0, np.cumsum(sizes[~is_off])), np.repeat(~is_off, sizes))


def gaps_within(run: Run, window: Span) -> np.ndarray:
    gaps = np.clip(run.gaps, *window)
    return gaps[gaps[:, 1] > gaps[:, 0]]


def recorded_share(run: Run, window: Span) -> float:
    return 1 - float(np.diff(gaps_within(run, window)).sum()) / (window[1] - window[0])


def with_missing_ends(runs: Sequence[Run], typical: Span | None = None) -> list[Run]:
    """What a run lacks at either end of the typical one is a gap like any other."""
    (start, end), completed = typical or typical_span(runs), []
    for run in runs:
        first, last = run.measured_span
        slack = _SHORT * np.median(np.diff(run.times)) if len(run.times) > 1 else 0
        inner = run.gaps[np.isfinite(run.gaps).all(1)]
        before = [(-np.inf, first)] * bool(first > run.time_span[0] or first > start + slack)
        after = [(last, np.inf)] * bool(last < run.time_span[1] or last < end - slack)
        completed.append(replace(run, gaps=np.reshape([*before, *inner, *after], (-1, 2))))
    return completed


def _with_scans(run: Run, times: np.ndarray, offsets: np.ndarray, points: slice | np.ndarray) -> Run:
    saturated = None if run.saturated is None else run.saturated[points]
    masses, intensities = run.masses[points], run.intensities[points]
    return replace(run, times=times, offsets=offsets, masses=masses, intensities=intensities, saturated=saturated)


def _recorded_enough(cropped: list[tuple[Run, Span]], min_scans: int) -> list[tuple[Run, Span]]:
    """All of them where none would remain, so that the interval gets its message."""
    shares = [recorded_share(run, own) if own[1] > own[0] else 1.0 for run, own in cropped]
    kept = [
        (run, own)
        for (run, own), share in zip(cropped, shares, strict=True)
        if share == 1 or (share >= _LEAST_RECORDED * max(shares) and len(run.times) >= min_scans)
    ]
    return kept or cropped


def saturated_cells(runs: Sequence[Run], mz: np.ndarray, settings: BinSettings) -> tuple[np.ndarray, ...] | None:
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


def group_warnings(notes: Sequence[tuple[str, str]]) -> list[str]:
    """One line for each note, naming the samples that share it."""
    samples_of: dict[str, list[str]] = {}
    for sample, note in notes:
        samples_of.setdefault(note, []).append(sample)
    return [f"{first_few(samples, 3)}: {note}" for note, samples in samples_of.items()]


def _minutes(span: tuple[float, float]) -> str:
    return f"{span[0] / 60:.3f}:{span[1] / 60:.3f} min"


def _check_interval(runs: Sequence[Run], windows: Sequence[Span], window: Span, min_scans: int) -> None:
    common = (max(run.time_span[0] for run in runs), min(run.time_span[1] for run in runs))
    available = f"All runs cover {_minutes(common)}." if common[0] < common[1] else "The runs have no time in common."
    asked = f"The interval {window[0] / 60:g}:{window[1] / 60:g} min"
    if window[0] >= window[1]:
        raise Flexp2Error(f"{asked} is reversed or empty. Give the earlier time first. {available}")
    for run, (start, end) in zip(runs, windows, strict=True):
        if start > run.time_span[1] or end < run.time_span[0]:
            own = "" if _minutes(run.time_span) == _minutes(common) else f", which covers {_minutes(run.time_span)}"
            raise Flexp2Error(f"{asked} lies outside {run.path}{own}. {available} Choose an interval within a run.")
    shortest = min(runs, key=lambda run: len(run.times))
    if len(shortest.times) < max(min_scans, 1):
        if len(gaps := gaps_within(shortest, window)):
            raise Flexp2Error(
                f"{asked} was not recorded: {shortest.path} has no scans at {_minutes(gaps[0])}, and no other run "
                "has enough. Choose another interval."
            )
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


def _shortfalls(run: Run, window: Span) -> list[str]:
    """Of a run that is cropped to the window."""
    gaps = gaps_within(run, window)
    if len(gaps) or not len(run.times):
        return gap_notes(gaps)
    slack = _SHORT * np.diff(run.times).max(initial=0)
    if run.times[0] - window[0] > slack or window[1] - run.times[-1] > slack:
        held = f"{run.times[0] / 60:.2f}:{run.times[-1] / 60:.2f} min"
        return [f"Only {held} of the interval was recorded; a peak that reaches beyond is cut off."]
    return []
