"""A study's mean chromatogram, with its compounds and unexplained peaks."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import isotonic_regression

from flexp2_cli.outputs.common.compounds import Compound, compounds_of
from flexp2_cli.outputs.common.unexplained import places_of
from flexp2_cli.outputs.plots.style import ALERT, GREY, draw_traces, panels, saved_figure, say_empty, shorten
from flexp2_cli.records.grades import GRADES
from flexp2_cli.records.peak_table import PeakTable

_HEIGHT = 3.2
# Only the good lie over the trace, which is at 2; hundreds of the others would hide it.
_GRADE_STYLES: dict[str, dict[str, Any]] = {
    "good": {"color": "#009e73", "ms": 2.6, "zorder": 2.5},
    "doubtful": {"color": "#e69f00", "ms": 2.4, "zorder": 1.6},
    "poor": {"color": ALERT, "ms": 1.6, "zorder": 1.5, "alpha": 0.5},
}
_LABELS = 20
_LEAST_SHARE, _LEAST_POOR_SHARE = 0.002, 0.05  # of the largest area, for a label
_LABEL_STYLE: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "bottom", "size": 6}
_LABEL_LETTERS = 30
_LETTER_HEIGHT = 0.056  # inches
_LABEL_RISE = 0.08  # of the axes
_LEADER_STYLE: dict[str, Any] = {"color": "#9db7d5", "lw": 0.3, "ls": (0, (4, 3)), "zorder": 1, "clip_on": False}
_LABEL_WIDTH = 0.018  # of the time axis
_MARK_HEIGHT = 0.015  # of the axes
_MARK_STYLE: dict[str, Any] = {"ls": "", "marker": "^", "color": "#5d3a9b", "ms": 3.5, "mew": 0, "clip_on": False}


def draw(table: PeakTable, path: Path, grades: tuple[str, ...] = GRADES) -> None:
    times, current, rows = table.chromatogram_times, table.chromatogram, compounds_of(table).rows
    is_shown = np.array([row.is_among(grades) for row in rows], bool)
    labels = {p: shorten(rows[p].name or rows[p].id, _LABEL_LETTERS) for p in _largest(table, rows, is_shown)}
    band = _LETTER_HEIGHT * max(map(len, labels.values()), default=0)
    with saved_figure(path, _HEIGHT + band) as figure:
        (axes,) = panels(figure, band, _HEIGHT, below=0.7)
        if not len(times):
            say_empty(axes, "No chromatogram")
            return
        draw_traces(axes, times[None], current[None], GREY)
        axes.locator_params(axis="x", nbins=10)
        axes.set(xlabel="Retention time (min)", ylabel="Mean total ion current (counts)")
        heights = np.interp(table.retention_times, times, current)
        for grade, style in _GRADE_STYLES.items():
            if (chosen := is_shown & np.array([own == grade for own in table.grades], bool)).any():
                points = (table.retention_times[chosen], heights[chosen])
                axes.plot(*points, "o", mew=0, label=f"{chosen.sum()} {grade}", **style)
        if table.unexplained:
            _mark_unexplained(axes, [place.retention_time for place in places_of(table)])
        if is_shown.any() or table.unexplained:
            figure.legend(loc="lower center", ncols=4, handletextpad=0, markerscale=1.5)
        if labels:
            _label(axes, list(labels.values()), table.retention_times[list(labels)], heights[list(labels)])


def _largest(table: PeakTable, rows: tuple[Compound, ...], is_shown: np.ndarray) -> list[int]:
    """By their own mean area, in order of time."""
    areas = is_shown * np.nansum(table.areas, 0) / np.maximum(np.isfinite(table.areas).sum(0), 1)
    shares = [_LEAST_SHARE if row.is_among(("good", "doubtful")) else _LEAST_POOR_SHARE for row in rows]
    worthy = np.flatnonzero(areas > areas.max(initial=0) * np.array(shares)).tolist()
    return sorted(sorted(worthy, key=lambda p: -areas[p])[:_LABELS], key=lambda p: rows[p].retention_time)


def _mark_unexplained(axes: Axes, times: list[float]) -> None:
    """Along the bottom, where they hide neither the compounds nor their labels."""
    label = f"unexplained at {len(times):,} place{'s' * (len(times) != 1)}"
    axes.plot(times, [_MARK_HEIGHT] * len(times), transform=axes.get_xaxis_transform(), label=label, **_MARK_STYLE)


def _label(axes: Axes, texts: list[str], times: np.ndarray, heights: np.ndarray) -> None:
    """In a band above the trace, moved sideways as little as keeps them apart, each with a line to its peak."""
    (start, end), (low, high) = axes.get_xlim(), axes.get_ylim()
    places = _apart(times, _LABEL_WIDTH * (end - start), start, end)
    foot = low + (high - low) * (1 + _LABEL_RISE)
    for text, time, height, place in zip(texts, times, heights, places, strict=True):
        axes.plot([time, time, place], [height, high, foot], scalex=False, scaley=False, **_LEADER_STYLE)
        axes.annotate(text, (place, foot), (0, 1), textcoords="offset points", annotation_clip=False, **_LABEL_STYLE)


def _apart(times: np.ndarray, gap: float, start: float, end: float) -> np.ndarray:
    """The places nearest to these rising times that are a gap apart, and between the ends."""
    steps = gap * np.arange(len(times))
    return np.clip(isotonic_regression(times - steps).x, start + gap / 2, end - gap / 2 - steps[-1]) + steps
