"""Stick spectra with their main ions labelled."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from flexp2_cli.outputs.common.components import component_colours
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.outputs.plots.style import describe, panels, saved_figure, say_empty, shorten
from flexp2_cli.records.model import Model
from flexp2_cli.records.unexplained import strongest_ions

_ROW_HEIGHT = 1.7
_LABELS = 8
_LABEL_HEIGHT = 13  # percent of the base peak
_CHARACTERS_ACROSS = 110  # of label type, on an axis as wide as the figure


def draw(model: Model, path: Path) -> None:
    rank = len(model.kinds)
    columns = 1 if rank <= 5 else 2
    lines = max(1, math.ceil(rank / columns))
    with saved_figure(path, _ROW_HEIGHT * lines + 0.2) as figure:
        grid = panels(figure, 0, _ROW_HEIGHT, max(rank, 1), columns, below=0.22)
        if not rank:
            say_empty(grid[0], "No component was found")
            return
        percents = 100 * model.spectra / np.maximum(np.abs(model.spectra).max(axis=0), 1e-300)
        visible = model.mz[np.any(np.abs(percents) >= 0.5, axis=1)]
        limits = (model.mz[0] - 3, (visible if visible.size else model.mz)[-1] + 5)
        components = (compounds_of(model).rows, percents.T, component_colours(model.kinds))
        for axes, row, percent, colour in zip(grid, *components, strict=True):
            axes.vlines(model.mz, 0, percent, colors=colour, linewidths=1.1 / columns**0.5)
            axes.set(xlim=limits, ylim=(min(0, percent.min()), 115), yticks=[0, 50, 100], ylabel="Intensity (%)")
            axes.set_title(f"{describe(row)}   {shorten(row.name, 60 if columns == 1 else 20)}")
            _label_ions(axes, model.mz, percent, np.ptp(limits) * columns / _CHARACTERS_ACROSS)
        for axes in grid[-columns:]:
            axes.set_xlabel("m/z", style="italic")


def _heaviest_ion(mz: np.ndarray, percent: np.ndarray) -> list[int]:
    """The top of the last clear cluster, which is often the molecular ion."""
    clear = mz[percent >= 3]
    return [int(np.argmax(percent * (mz >= clear[-1] - 3)))] if clear.size else []


def _label_ions(axes: Axes, mz: np.ndarray, percent: np.ndarray, character_width: float) -> None:
    """Strongest first; a label that would touch another label or a taller stick is left out."""
    labelled: list[int] = []
    for ion in dict.fromkeys([*strongest_ions(percent, 1), *_heaviest_ion(mz, percent), *strongest_ions(percent, 40)]):
        label = f"{mz[ion]:g}"
        distances = np.abs(mz - mz[ion]) / (character_width * len(label))
        hidden = np.any(percent[distances < 0.5] > percent[ion])
        crowded = any(
            distances[other] < 1.1 and abs(percent[other] - percent[ion]) < _LABEL_HEIGHT for other in labelled
        )
        if not (hidden or crowded) and len(labelled) < _LABELS:
            axes.text(mz[ion], percent[ion] + 2, label, ha="center", va="bottom", fontsize=6.5)
            labelled.append(ion)
