"""The figures of a result. Matplotlib is loaded only when one is drawn."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from flexp2_cli.records.grades import GRADES
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable

PLOTS = ("profiles", "diagnostics", "spectra", "rank", "compounds")  # each is a module here; the slowest first


class Plot(NamedTuple):
    result: Model | PeakTable
    path: Path  # its stem says which plot, and its suffix the format
    grades: tuple[str, ...] = GRADES  # of the compounds that a study's plot marks


def plots_of(result: Model | PeakTable, folder: Path, suffix: str, grades: tuple[str, ...] = GRADES) -> list[Plot]:
    if isinstance(result, PeakTable):
        names = ["compounds"]
    else:
        chose_rank = result.settings.get("rank") is None and len(result.rank_evidence.ranks) > 0
        names = ["profiles", "diagnostics", "spectra", *["rank"] * chose_rank]
    return [Plot(result, folder / f"{name}.{suffix}", grades) for name in names]


def draw_plot(plot: Plot) -> None:
    choices = [plot.grades] if isinstance(plot.result, PeakTable) else []
    import_module(f"{__name__}.{plot.path.stem}").draw(plot.result, plot.path, *choices)


def draw_plots(plots: Sequence[Plot]) -> None:
    for plot in plots:
        draw_plot(plot)
