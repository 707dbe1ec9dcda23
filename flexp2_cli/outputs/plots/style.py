"""What all figures share: type, colours, and saving without a display."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from flexp2_cli.outputs.common.compounds import Compound

WIDTH = 7.2  # inches: two journal columns
_DPI = 300
_LEFT, _TITLE = 0.65, 0.32  # inches kept free beside and above each panel
GREY, ALERT = "#555555", "#d55e00"
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "savefig.dpi": _DPI,
    "text.parse_math": False,  # a sample may be called $5 wine$
    "pdf.fonttype": 42,  # journals want text that can be edited
    "svg.fonttype": "none",
    "svg.hashsalt": "flexp2",
}
_UNDATED: dict[str, dict[str, Any]] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


@contextmanager
def saved_figure(path: Path, height: float) -> Iterator[Figure]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(WIDTH, height), dpi=_DPI)
        yield figure
        if path.suffix == ".png":
            _save_png(figure, path)
        else:
            figure.savefig(path, metadata=_UNDATED[path.suffix])


def _save_png(figure: Figure, path: Path) -> None:
    """Without the alpha channel and with light compression: no larger than Matplotlib's, in under half the time."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    pixels.convert("RGB").save(path, dpi=(_DPI, _DPI), compress_level=3)


def load_fonts() -> None:
    """The first figure of a process takes longer than later ones."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(1, 1), dpi=_DPI)
        figure.add_subplot().plot([0, 1])
        FigureCanvasAgg(figure).draw()


def panels(
    figure: Figure,
    top: float,
    height: float,
    count: int = 1,
    columns: int = 1,
    below: float = 0.42,
    right: float = 0.15,
) -> list[Axes]:
    """A grid of axes whose rows are `height` inches tall, starting `top` inches down the figure.

    Each has `below` inches for the labels under it. Matplotlib's own layout would take longer than the fit.
    """
    width, total = (WIDTH - right) / columns, figure.get_figheight()
    grid = []
    for row, column in (divmod(position, columns) for position in range(count)):
        left, bottom = column * width + _LEFT, total - top - (row + 1) * height + below
        axes = figure.add_axes(
            (left / WIDTH, bottom / total, (width - _LEFT) / WIDTH, (height - below - _TITLE) / total)
        )
        axes.yaxis.set_label_coords(-0.48 / (width - _LEFT), 0.5)
        grid.append(axes)
    return grid


def draw_traces(axes: Axes, times: np.ndarray, traces: np.ndarray, colour: str) -> None:
    """One line per sample, fainter as the samples grow in number."""
    opacity = float(np.clip(3.5 / np.sqrt(max(len(traces), 1)), 0.15, 0.9))
    lines = [np.column_stack(pair)[np.isfinite(pair[0])] for pair in zip(times, traces, strict=True)]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=opacity))
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view()
    axes.margins(x=0)
    axes.locator_params(nbins=6)
    axes.yaxis.set_major_formatter(lambda count, _: _short_count(count))


def say_empty(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set(xticks=[], yticks=[])


def describe(row: Compound) -> str:
    parts = [row.id, row.kind] if row.kind != "peak" else [row.id]
    if row.is_compound:
        parts += [f"{row.retention_time:.3f} min", row.grade]
    return ", ".join(filter(None, parts))


def shorten(text: str, width: int) -> str:
    """Keeps both ends, since sample names tend to differ only in the last characters."""
    text = "".join(char if char.isprintable() else " " for char in text)
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-(width // 2) :]}"


def wrap(text: str) -> str:
    return textwrap.fill(text, 125)


def _short_count(count: float) -> str:
    for size, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(count) >= size:
            return f"{count / size:g}{prefix}"
    return f"{count:g}"
