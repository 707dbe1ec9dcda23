"""Every sample's elution profiles, beside the raw chromatograms."""

import math
from pathlib import Path

from matplotlib.axes import Axes

from flexp2_cli.outputs.components import component_colours, component_currents
from flexp2_cli.outputs.compounds import compounds_of
from flexp2_cli.outputs.plots.style import GREY, describe, draw_traces, panels, saved_figure, say_empty, shorten
from flexp2_cli.records.model import Model

_OVERVIEW_HEIGHT, _ROW_HEIGHT = 2.8, 1.95
_LEGEND_ENTRIES = 13
_TIME_LABEL = "Retention time (min)"


def plot_profiles(model: Model, path: Path) -> None:
    rank = len(model.kinds)
    columns = 2 if rank == 4 else min(max(rank, 1), 3)
    with saved_figure(path, _OVERVIEW_HEIGHT + _ROW_HEIGHT * math.ceil(rank / columns)) as figure:
        raw, resolved = panels(figure, 0, _OVERVIEW_HEIGHT, count=2, columns=2, right=0.6)
        _draw_raw(raw, model)
        resolved.set_title("Resolved profiles")
        if not rank:
            say_empty(resolved, "No component was found")
            return
        resolved.sharey(raw)
        # Each also gets its own scale, so that a small compound can be judged beside a large one.
        singles = panels(figure, _OVERVIEW_HEIGHT, _ROW_HEIGHT, rank, columns)
        components = (compounds_of(model).rows, component_currents(model), component_colours(model.kinds))
        for single, row, traces, colour in zip(singles, *components, strict=True):
            draw_traces(resolved, model.times, traces, colour)
            resolved.plot([], [], color=colour, label=row.id)
            draw_traces(single, model.times, traces, colour)
            single.locator_params(nbins=5)
            single.set_title(f"{shorten(row.name, 90 // columns)}\n{describe(row)}".strip(), fontsize=7.5)
        for axes in (resolved, *singles[-columns:]):
            axes.set_xlabel(_TIME_LABEL)
        for axes in singles[::columns]:
            axes.set_ylabel("Counts")
        if rank <= _LEGEND_ENTRIES:
            resolved.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)


def _draw_raw(axes: Axes, model: Model) -> None:
    count = len(model.samples)
    draw_traces(axes, model.times, model.diagnostics.total_current, GREY)
    axes.set_title(f"Raw chromatograms, {count} sample{'s' * (count != 1)}")
    axes.set(xlabel=_TIME_LABEL, ylabel="Total ion current (counts)")
