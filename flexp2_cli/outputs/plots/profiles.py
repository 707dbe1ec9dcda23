"""Every sample's elution profiles, beside the raw chromatograms."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from flexp2_cli.outputs.common.components import component_colours, component_currents
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.outputs.plots.style import GREY, describe, draw_traces, panels, saved_figure, say_empty, shorten
from flexp2_cli.records.model import Model

_OVERVIEW_HEIGHT, _ROW_HEIGHT = 2.8, 1.95
_WIDE_HEIGHT, _LOW_ROW_HEIGHT = 2.3, 1.5  # inches, with more components than a legend holds
_LEGEND_ENTRIES = 13
_TIME_LABEL = "Retention time (min)"


def draw(model: Model, path: Path) -> None:
    rank = len(model.kinds)
    columns = 2 if rank == 4 else min(max(rank, 1), 3)
    is_crowded = rank > _LEGEND_ENTRIES
    overview_height = 2 * _WIDE_HEIGHT if is_crowded else _OVERVIEW_HEIGHT
    row_height = _LOW_ROW_HEIGHT if is_crowded else _ROW_HEIGHT
    with saved_figure(path, overview_height + row_height * math.ceil(rank / columns)) as figure:
        if is_crowded:
            raw, resolved = panels(figure, 0, _WIDE_HEIGHT, count=2)
        else:
            raw, resolved = panels(figure, 0, _OVERVIEW_HEIGHT, count=2, columns=2, right=0.6)
        _draw_raw(raw, model)
        resolved.set_title("Resolved profiles")
        if not rank:
            say_empty(resolved, "No component was found")
            return
        resolved.sharey(raw)
        # Each also gets its own scale, so that a small compound can be judged beside a large one.
        singles = panels(figure, overview_height, row_height, rank, columns)
        components = (compounds_of(model).rows, component_currents(model), component_colours(model.kinds))
        for single, row, traces, colour in zip(singles, *components, strict=True):
            draw_traces(resolved, model.times, traces, colour)
            resolved.plot([], [], color=colour, label=row.id)
            if is_crowded and row.grade:
                _label_apex(resolved, row.id, model.times, traces, colour)
            draw_traces(single, model.times, traces, colour)
            single.locator_params(nbins=5)
            single.set_title(f"{shorten(row.name, 90 // columns)}\n{describe(row)}".strip(), fontsize=7.5)
        for axes in (resolved, *singles[-columns:]):
            axes.set_xlabel(_TIME_LABEL)
        for axes in singles[::columns]:
            axes.set_ylabel("Counts")
        if not is_crowded:
            resolved.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)


def _label_apex(axes: Axes, label: str, times: np.ndarray, traces: np.ndarray, colour: str) -> None:
    """Colours repeat among many components, so a legend would not tell them apart."""
    top = np.nan_to_num(traces).argmax()
    place = (times.flat[top], traces.flat[top])
    axes.annotate(label, place, (0, 2), textcoords="offset points", ha="center", va="bottom", size=5.5, color=colour)


def _draw_raw(axes: Axes, model: Model) -> None:
    count = len(model.samples)
    draw_traces(axes, model.times, model.diagnostics.total_current, GREY)
    axes.set_title(f"Raw chromatograms, {count} sample{'s' * (count != 1)}")
    axes.set(xlabel=_TIME_LABEL, ylabel="Total ion current (counts)")
