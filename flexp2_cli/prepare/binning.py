"""From each run's own masses to channels that all runs share."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_CHANNELS
from flexp2_cli.prepare.coverage import measured_limits
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings


def bin_numbers(masses: np.ndarray | Sequence[float], settings: BinSettings) -> np.ndarray:
    """Bin i is centred on i x width. A mass on the edge goes up, however single precision rounded it."""
    masses = np.asarray(masses, float)
    return np.floor(masses * ((1 + 1.2e-7) / settings.width) + (1 - settings.edge)).astype(np.int64)


def point_bins(run: Run, settings: BinSettings) -> np.ndarray:
    """The bin of each point of a run, after any correction of its mass scale."""
    return _recorded_bins(run, run.masses, settings)


def common_channels(runs: Sequence[Run], settings: BinSettings) -> np.ndarray:
    """The m/z of the channels that every run measured at some time, without those that the user left out."""
    return shared_channels(runs, measured_limits(runs), settings, throughout=False)[0]


def shared_channels(
    runs: Sequence[Run], limits: np.ndarray, settings: BinSettings, throughout: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The common channels, and a warning if some had to go. `throughout`: measured in each scan that is held."""
    bins = _wanted_bins(runs, settings)
    sometimes = np.array([_measured(*pair, bins, settings, False) for pair in zip(runs, limits, strict=True)])
    always = sometimes
    if throughout and any(run.program is not None for run in runs):
        always = np.array([_measured(*pair, bins, settings, True) for pair in zip(runs, limits, strict=True)])
    mz = np.round(bins * settings.width, 6)
    common, lost = always.all(0), sometimes.any(0) & ~always.all(0)
    if not lost.any() and common.any():
        return mz[common], ()
    if not lost.any():
        raise Flexp2Error(
            f"None of m/z {describe_channels(mz, settings)} was measured here. Change --mz or --exclude-mz."
        )
    cause = _cause_of_loss(runs, mz, sometimes, settings)
    if not common.any():
        raise Flexp2Error(f"No m/z was measured in all scans: {cause}. Fit such runs or stretches separately.")
    kept, dropped = describe_channels(mz[common], settings), describe_channels(mz[lost], settings)
    return mz[common], (f"Only the common m/z range {kept} is used, without {dropped}: {cause}.",)


def study_channels(
    runs: Sequence[Run], limits: np.ndarray, settings: BinSettings
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The channels that more than half of the runs measured at some time, and a warning if others had to go."""
    bins = _wanted_bins(runs, settings)
    sometimes = np.array([_measured(*pair, bins, settings, False) for pair in zip(runs, limits, strict=True)])
    mz, kept = np.round(bins * settings.width, 6), sometimes.mean(0) > 0.5
    if not kept.any():
        return shared_channels(runs, limits, settings, throughout=False)
    if not (lost := sometimes.any(0) & ~kept).any():
        return mz[kept], ()
    cause, dropped = _cause_of_loss(runs, mz, sometimes | kept, settings), describe_channels(mz[lost], settings)
    return mz[kept], (
        f"Only the common m/z range {describe_channels(mz[kept], settings)} is used, without {dropped}: {cause}.",
    )


def unmeasured_cells(run: Run, limits: np.ndarray, mz: np.ndarray, settings: BinSettings) -> np.ndarray:
    """Scans x channels, bool. Without a program, all scans share one row."""
    bins, shape = _bins_of(mz, settings), (len(run.times), len(mz))
    if run.program is None:
        return np.broadcast_to(~_measured(run, limits, bins, settings, True), shape)
    cells = np.ones(shape, bool)
    spans = np.searchsorted(run.times, run.program[:, :2])
    ranges, is_held = _recorded_bins(run, run.program[:, 2:], settings), spans[:, 1] > spans[:, 0]
    for span, (low, high) in zip(spans[is_held], ranges[is_held], strict=True):
        cells[slice(*span), (bins >= low) & (bins <= high)] = False
    return cells


def bin_run(run: Run, mz: np.ndarray, settings: BinSettings, values: np.ndarray | None = None) -> np.ndarray:
    """Scans x channels: the intensities, or other `values` per point, summed. Other masses are left out."""
    bins = _bins_of(mz, settings)
    # One spare column takes the points that belong to no channel.
    column_of = np.full(bins[-1] - bins[0] + 3, len(mz))
    column_of[bins - bins[0] + 1] = np.arange(len(mz))
    columns = column_of.take(point_bins(run, settings) - (bins[0] - 1), mode="clip")
    wanted = columns < len(mz)
    cells = np.repeat(np.arange(len(run.times)) * len(mz), np.diff(run.offsets)) + columns
    weights = run.intensities if values is None else values
    counts = np.bincount(cells[wanted], weights[wanted], len(run.times) * len(mz))
    return counts.astype(float, copy=False).reshape(len(run.times), len(mz))


def describe_channels(mz: np.ndarray, settings: BinSettings) -> str:
    """Such as '35-49, 73, 301-350'."""
    stretches = np.split(mz, np.flatnonzero(np.diff(mz) > 1.5 * settings.width) + 1)
    names = [f"{part[0]:g}" if len(part) == 1 else f"{part[0]:g}-{part[-1]:g}" for part in stretches]
    return ", ".join(names if len(names) <= 8 else [*names[:6], "...", names[-1]])


def _recorded_bins(run: Run, recorded: np.ndarray, settings: BinSettings) -> np.ndarray:
    return bin_numbers(scale_used(run, settings).correct(recorded), settings)


def _bins_of(mz: np.ndarray, settings: BinSettings) -> np.ndarray:
    return np.rint(np.asarray(mz) / settings.width).astype(np.int64)


def _wanted_bins(runs: Sequence[Run], settings: BinSettings) -> np.ndarray:
    spans = np.array([scale_used(run, settings).correct(run.mz_span) for run in runs])
    low, high = spans[:, 0].min(), spans[:, 1].max()
    asked = settings.mz_range or (low, high)
    first, last = bin_numbers([max(low, min(asked[0], high + 1e6)), min(high, asked[1])], settings)
    if last - first >= MAX_CHANNELS:
        raise Flexp2Error(
            f"m/z {first * settings.width:g}-{last * settings.width:g} in bins of {settings.width:g} gives "
            f"{last - first + 1:,} channels; the limit is {MAX_CHANNELS:,}. Narrow --mz or raise --bin-width."
        )
    bins = np.arange(first, last + 1)
    bins = bins[~np.isin(bins, bin_numbers(settings.exclude_mz, settings))]
    if not len(bins):
        raise Flexp2Error(f"--mz and --exclude-mz leave no channel. The runs cover m/z {low:g}-{high:g}.")
    return bins


def _measured(run: Run, limits: np.ndarray, bins: np.ndarray, settings: BinSettings, throughout: bool) -> np.ndarray:
    if run.program is None:
        first, last = _recorded_bins(run, np.clip(limits, 0, 1e9), settings)
        return (bins >= first) & (bins <= last)
    rows = run.program
    if len(run.times):
        rows = rows[(rows[:, 0] <= run.times[-1]) & (rows[:, 1] > run.times[0])]
    ranges = _recorded_bins(run, rows[:, 2:], settings)
    covers = (bins >= ranges[:, :1]) & (bins <= ranges[:, 1:])
    periods = np.array([covers[rows[:, 0] == start].any(0) for start in set(rows[:, 0])])
    return periods.sum(0) >= (len(periods) if throughout else 1)


def _cause_of_loss(runs: Sequence[Run], mz: np.ndarray, sometimes: np.ndarray, settings: BinSettings) -> str:
    narrowest = int(sometimes.sum(1).argmin())
    lacking = sometimes.any(0) & ~sometimes[narrowest]
    if lacking.any():
        return f"{runs[narrowest].path} did not measure {describe_channels(mz[lacking], settings)}"
    changes = (
        (run.path, start)
        for run in runs
        if run.program is not None
        for start in run.program[:, 0]
        if run.times[0] < start <= run.times[-1]
    )
    path, start = next(changes)
    return f"{path} changes its ions at {start / 60:.3f} min"
