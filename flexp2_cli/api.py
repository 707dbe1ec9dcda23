"""The functions for notebooks and scripts. Bad input raises `Flexp2Error`."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.lock import locked
from flexp2_cli.outputs.results import check_destination, read_result, write_fit_result
from flexp2_cli.readers.discover import find_inputs
from flexp2_cli.readers.load import read_run
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings, FitSettings, OutputSettings, ReadSettings
from flexp2_cli.study.one_interval import cut_interval, fit_interval


def read_runs(*inputs: str | Path, settings: ReadSettings | None = None) -> list[Run]:
    """Read files, folders of runs or globs, one run per sample, sorted by name."""
    found = find_inputs(inputs)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return [read_run(file, settings or ReadSettings()) for file in found.files]


def fit(
    runs: Sequence[Run],
    interval: tuple[float, float],
    settings: FitSettings | None = None,
    *,
    binning: BinSettings | None = None,
    jobs: int = 1,
) -> Model:
    """Resolve an interval, given in minutes, as `flexp2 fit` does. Read the model's `warnings`."""
    if not runs:
        raise Flexp2Error("There are no runs to fit. Pass those that read_runs returns.")
    settings, binning = settings or FitSettings(), binning or BinSettings()
    return fit_interval(runs, cut_interval(runs, interval, settings, binning), settings, binning, jobs)


def save_result(model: Model, folder: str | Path, *, plots: bool = True, force: bool = False) -> None:
    """Write the files that `flexp2 fit` writes. An existing result is replaced only with `force`."""
    check_destination(Path(folder), force)
    with locked(Path(folder)):
        write_fit_result(model, Path(folder), OutputSettings(plots=plots))


def load_result(path: str | Path) -> Model | PeakTable:
    """A `Model` from the folder of a fit, or a `PeakTable` from that of `run` or `apply`."""
    return read_result(Path(path))
