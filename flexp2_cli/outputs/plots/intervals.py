"""The chromatogram of a study with its proposed intervals."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.records.survey import Interval

_INTERVALS_PER_PANEL = 16
_MOST_PANELS = 12
_COLOURS = ("#0072B2", "#D55E00", "#009E73")


def plot_intervals(
    times: np.ndarray, current: np.ndarray, elutions: np.ndarray, intervals: Sequence[Interval], path: Path
) -> None:
    """Times are minutes. Each interval is labelled with its line in the CSV file."""
    count = min(math.ceil(len(intervals) / _INTERVALS_PER_PANEL), _MOST_PANELS)
    edges = np.linspace(intervals[0].start, max(interval.end for interval in intervals), count + 1)
    margin = 0.02 * (edges[1] - edges[0])
    figure = Figure(figsize=(13, 1 + 2 * count), layout="constrained")
    panels = figure.subplots(count, squeeze=False)[:, 0]
    for panel, start, end in zip(panels, edges[:-1] - margin, edges[1:] + margin, strict=True):
        shown = (times >= start) & (times <= end)
        panel.plot(times[shown], current[shown], color="0.15", linewidth=0.8, label="mean total ion current")
        apexes = elutions[(elutions >= start) & (elutions <= end)]
        panel.plot(apexes, np.interp(apexes, times, current), "o", color="#CC79A7", ms=3, label="single-ion evidence")
        if shown.any() and current[shown].min() > 0:
            panel.set_yscale("log")
        panel.set_xlim(start, end)
        panel.margins(y=0.35)
        _mark_intervals(panel, intervals, start, end)
    panels[-1].set_xlabel("Retention time (min)")
    figure.supylabel("Counts", fontsize="medium")
    panels[0].set_title(f"{len(intervals)} intervals, numbered by their line in the table", loc="left")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)


def _mark_intervals(panel: Axes, intervals: Sequence[Interval], start: float, end: float) -> None:
    for position, interval in enumerate(intervals):
        if interval.end > start and interval.start < end:
            colour, height = _COLOURS[position % 3], 0.03 + 0.06 * (position % 3)
            place = panel.get_xaxis_transform()
            panel.axvspan(interval.start, interval.end, color=colour, alpha=0.08, linewidth=0)
            panel.plot([interval.start, interval.end], [height, height], color=colour, transform=place)
            middle = (max(interval.start, start) + min(interval.end, end)) / 2
            panel.text(middle, 0.92, str(position + 2), color=colour, transform=place, ha="center", fontsize=8)
