"""A study's mean chromatogram, with its compounds and unexplained peaks."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flexp2_cli.outputs.common.unexplained import places_of
from flexp2_cli.outputs.plots.style import ALERT, GREY, draw_traces, panels, saved_figure, say_empty
from flexp2_cli.records.peak_table import PeakTable

_HEIGHT = 3.2
_GRADE_COLOURS = {"good": "#009e73", "doubtful": "#e69f00", "poor": ALERT}
_LABELS = 20
_LABEL_STYLE: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "bottom", "size": 6}
_LABEL_WIDTH = 0.016  # of the time axis
_MARK_HEIGHT = 0.99  # of the axes
_MARK_STYLE: dict[str, Any] = {"ls": "", "marker": "v", "color": "#5d3a9b", "ms": 3.5, "mew": 0, "clip_on": False}


def draw(table: PeakTable, path: Path) -> None:
    times, current = table.chromatogram_times, table.chromatogram
    with saved_figure(path, _HEIGHT) as figure:
        (axes,) = panels(figure, 0, _HEIGHT)
        if not len(times):
            say_empty(axes, "No chromatogram")
            return
        draw_traces(axes, times[None], current[None], GREY)
        axes.locator_params(axis="x", nbins=10)
        axes.set(xlabel="Retention time (min)", ylabel="Mean total ion current (counts)")
        axes.set_ylim(None, 1.3 * axes.get_ylim()[1])
        heights = np.interp(table.retention_times, times, current)
        for grade in (grade for grade in _GRADE_COLOURS if grade in table.grades):
            chosen = np.array(table.grades) == grade
            points = (table.retention_times[chosen], heights[chosen])
            axes.plot(*points, "o", color=_GRADE_COLOURS[grade], markersize=2, label=f"{chosen.sum()} {grade}")
        if table.unexplained:
            _mark_unexplained(axes, [place.retention_time for place in places_of(table)])
        if table.ids or table.unexplained:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, handletextpad=0, borderaxespad=0)
        for peak in _tallest_apart(table.retention_times, heights, _LABEL_WIDTH * np.ptp(times)):
            place = (table.retention_times[peak], heights[peak])
            axes.annotate(table.ids[peak], place, (0, 3), textcoords="offset points", **_LABEL_STYLE)


def _mark_unexplained(axes: Axes, times: list[float]) -> None:
    """Along the top, where they hide neither the compounds nor their labels."""
    label = f"unexplained at {len(times):,} place{'s' * (len(times) != 1)}"
    axes.plot(times, [_MARK_HEIGHT] * len(times), transform=axes.get_xaxis_transform(), label=label, **_MARK_STYLE)


def _tallest_apart(times: np.ndarray, heights: np.ndarray, gap: float) -> list[int]:
    chosen: list[int] = []
    for peak in np.argsort(-heights).tolist():
        if np.all(np.abs(times[chosen] - times[peak]) > gap):
            chosen.append(peak)
    return chosen[:_LABELS]
