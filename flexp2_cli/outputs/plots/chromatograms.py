"""Overlaid chromatograms, from which to pick an interval."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import AutoMinorLocator, EngFormatter, MaxNLocator

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.plots.style import saved_figure, shorten
from flexp2_cli.records.inspection import Inspection

_SCANS_PER_PANEL = 1500  # about one scan a pixel
_MAX_PANELS = 6
_MAX_NAMED = 10


def plot_chromatograms(
    runs: Sequence[Inspection], ions: Sequence[float], interval: tuple[float, float] | None, path: Path
) -> None:
    """A panel for the total current and for each ion. Without ions, a long run is folded over several panels."""
    start, end = interval or (min(run.times[0] for run in runs) / 60, max(run.times[-1] for run in runs) / 60)
    scans = max(np.count_nonzero((run.times >= start * 60) & (run.times <= end * 60)) for run in runs)
    folds = 1 if ions else int(np.clip(math.ceil(scans / _SCANS_PER_PANEL), 1, _MAX_PANELS))
    edges = np.linspace(start, max(end, start + 1e-3), folds + 1)
    titles = ["Total ion current", *(f"m/z {ion:g}" for ion in ions)]
    panels = [(row, fold) for row in range(len(titles)) for fold in range(folds)]
    with atomic_path(path) as temporary, saved_figure(temporary, 1.6 + 1.3 * len(panels)) as figure:
        figure.set_layout_engine("constrained")
        column = figure.subplots(len(panels), squeeze=False)[:, 0]
        for axes, (row, fold) in zip(column, panels, strict=True):
            _draw(axes, runs, row, edges[fold], edges[fold + 1])
            axes.set_title("" if fold else titles[row])
        column[-1].set_xlabel("Retention time (min)")
        figure.supylabel("Counts", fontsize="medium")
        if len(runs) <= _MAX_NAMED:
            names = [shorten(run.header.sample, 34) for run in runs]
            legend = figure.legend(column[0].lines, [""] * len(runs), loc="outside lower center", ncols=3)
            for text, line, name in zip(legend.get_texts(), legend.get_lines(), names, strict=True):
                text.set_text(name)  # given as a label, a name that begins with _ would be hidden
                line.set_linewidth(2)
        else:
            column[0].set_title(f"{len(runs)} runs, dark to light in the order of the table", loc="right")


def _draw(axes: Axes, runs: Sequence[Inspection], row: int, start: float, end: float) -> None:
    few = len(runs) <= _MAX_NAMED
    colours = colormaps["tab10"](range(len(runs))) if few else colormaps["viridis"](np.linspace(0, 0.9, len(runs)))
    for run, colour in zip(runs, colours, strict=True):
        first, stop = np.searchsorted(run.times, [start * 60, end * 60])
        shown = slice(max(first - 1, 0), stop + 1) if first < len(run.times) and stop else slice(0)
        axes.plot(run.times[shown] / 60, run.chromatograms[row, shown], color=colour, linewidth=0.5, alpha=0.8)
    axes.set_xlim(start, end)
    axes.xaxis.set_major_locator(MaxNLocator(14, steps=[1, 2, 5, 10]))
    axes.xaxis.set_minor_locator(AutoMinorLocator())
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(axis="x", color="0.92", linewidth=0.5)
