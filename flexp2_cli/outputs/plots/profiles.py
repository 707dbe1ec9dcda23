"""Every sample's elution profiles, beside the raw chromatograms."""

import math
from pathlib import Path

from matplotlib.figure import SubFigure

from flexp2_cli.outputs.components import component_colours, component_currents
from flexp2_cli.outputs.compounds import compounds_of
from flexp2_cli.outputs.plots.style import GREY, describe, draw_traces, saved_figure, say_empty, shorten, stacked
from flexp2_cli.records.model import Model

_COLUMNS = 3
_TIME_LABEL = "Retention time (min)"


def plot_profiles(model: Model, path: Path) -> None:
    heights = [2.7, 1.7 * math.ceil(len(model.kinds) / _COLUMNS)]
    with saved_figure(path, sum(heights)) as figure:
        if not model.kinds:
            _draw_overview(stacked(figure, [1])[0], model)
            return
        top, bottom = stacked(figure, heights)
        _draw_overview(top, model)
        _draw_each_component(bottom, model)


def _draw_overview(figure: SubFigure, model: Model) -> None:
    raw, resolved = figure.subplots(1, 2, sharex=bool(model.kinds), sharey=bool(model.kinds))
    count = len(model.samples)
    draw_traces(raw, model.times, model.diagnostics.total_current, GREY)
    raw.set(title=f"Raw chromatograms, {count} sample{'s' * (count != 1)}", xlabel=_TIME_LABEL)
    raw.set_ylabel("Total ion current (counts)")
    resolved.set_title("Resolved profiles")
    if not model.kinds:
        say_empty(resolved, "No component was found")
        return
    for row, traces, colour in zip(
        compounds_of(model).rows, component_currents(model), component_colours(model.kinds), strict=True
    ):
        draw_traces(resolved, model.times, traces, colour)
        resolved.plot([], [], color=colour, label=row.id)
    resolved.set_xlabel(_TIME_LABEL)
    resolved.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, ncols=math.ceil(len(model.kinds) / 12))


def _draw_each_component(figure: SubFigure, model: Model) -> None:
    """Each on its own scale, so that a small compound can be judged beside a large one."""
    rank = len(model.kinds)
    columns = 2 if rank == 4 else min(rank, _COLUMNS)
    components = zip(compounds_of(model).rows, component_currents(model), component_colours(model.kinds), strict=True)
    for position, (row, traces, colour) in enumerate(components):
        axes = figure.add_subplot(math.ceil(rank / columns), columns, position + 1)
        draw_traces(axes, model.times, traces, colour)
        axes.locator_params(nbins=5)
        axes.set_title(f"{describe(row)}\n{shorten(row.name, 32)}".strip())
        if position % columns == 0:
            axes.set_ylabel("Counts")
        if position + columns >= rank:
            axes.set_xlabel(_TIME_LABEL)
