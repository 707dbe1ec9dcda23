"""The functions for notebooks and scripts. Bad input raises `Flexp2Error`."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.results import check_destination, read_result, write_fit_result
from flexp2_cli.prepare.mass_correction import with_mass_scales
from flexp2_cli.prepare.windows import cut_slices
from flexp2_cli.readers.discover import find_inputs
from flexp2_cli.readers.load import read_run
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings, FitSettings, OutputSettings, ReadSettings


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
    from flexp2_cli.resolve.interval import resolve_interval

    if not runs:
        raise Flexp2Error("There are no runs to fit. Pass those that read_runs returns.")
    settings, binning = settings or FitSettings(), binning or BinSettings()
    slices = cut_slices(runs, interval, binning, settings.fewest_scans)
    model = with_mass_scales(resolve_interval(slices, settings, jobs), slices)
    return replace(model, settings=model.settings | {"bin": asdict(binning)})


def save_result(model: Model, folder: str | Path, *, plots: bool = True, force: bool = False) -> None:
    """Write the files that `flexp2 fit` writes. An existing result is replaced only with `force`."""
    check_destination(Path(folder), force)
    write_fit_result(model, Path(folder), OutputSettings(plots=plots))


def load_result(path: str | Path) -> Model | PeakTable:
    """A `Model` from the folder of a fit, or a `PeakTable` from that of `run` or `apply`."""
    return read_result(Path(path))
