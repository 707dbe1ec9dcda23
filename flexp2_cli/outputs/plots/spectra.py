"""Stick spectra with their main ions labelled."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from flexp2_cli.outputs.components import component_colours
from flexp2_cli.outputs.compounds import compounds_of, strongest_ions
from flexp2_cli.outputs.plots.style import describe, saved_figure, say_empty, shorten
from flexp2_cli.records.model import Model

_LABELS = 8
_LABEL_HEIGHT = 13  # percent of the base peak
_CHARACTERS_ACROSS = 110  # of label type, on an axis as wide as the figure


def plot_spectra(model: Model, path: Path) -> None:
    rank = len(model.kinds)
    columns = 1 if rank <= 5 else 2
    lines = max(1, math.ceil(rank / columns))
    with saved_figure(path, 0.4 + 1.5 * lines) as figure:
        if not rank:
            say_empty(figure.subplots(), "No component was found")
            return
        percent = 100 * model.spectra / np.maximum(np.abs(model.spectra).max(axis=0), 1e-300)
        visible = model.mz[np.any(np.abs(percent) >= 0.5, axis=1)]
        limits = (model.mz[0] - 3, (visible if visible.size else model.mz)[-1] + 5)
        for position, (row, colour) in enumerate(
            zip(compounds_of(model).rows, component_colours(model.kinds), strict=True)
        ):
            axes = figure.add_subplot(lines, columns, position + 1)
            axes.vlines(model.mz, 0, percent[:, position], colors=colour, linewidths=1.1 / columns**0.5)
            axes.set(xlim=limits, ylim=(min(0, percent[:, position].min()), 115), yticks=[0, 50, 100])
            axes.set_title(f"{describe(row)}   {shorten(row.name, 60 // columns)}")
            _label_ions(axes, model.mz, percent[:, position], np.ptp(limits) * columns / _CHARACTERS_ACROSS)
            if position + columns >= rank:
                axes.set_xlabel("m/z", style="italic")
        figure.supylabel("Relative intensity (%)", fontsize=8)


def _label_ions(axes: Axes, mz: np.ndarray, percent: np.ndarray, character_width: float) -> None:
    """Strongest first; a label that would touch another label or a taller stick is left out."""
    labelled: list[int] = []
    for ion in strongest_ions(percent, 4 * _LABELS):
        label = f"{mz[ion]:g}"
        distances = np.abs(mz - mz[ion]) / (character_width * len(label))
        hidden = np.any(percent[distances < 0.5] > percent[ion])
        crowded = any(distances[other] < 1.1 and percent[other] - percent[ion] < _LABEL_HEIGHT for other in labelled)
        if not (hidden or crowded) and len(labelled) < _LABELS:
            axes.text(mz[ion], percent[ion] + 2, label, ha="center", va="bottom", fontsize=6.5)
            labelled.append(ion)
