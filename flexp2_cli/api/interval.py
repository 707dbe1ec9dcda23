"""Reading runs, fitting one interval, and storing and loading results."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from flexp2_cli.api.arguments import PathLike, expect, path_of, runs_in, settings_of, stored_in
from flexp2_cli.api.messages import as_stored, speaks_python, warn_of
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.naming import load_references, name_compounds
from flexp2_cli.outputs.common.lock import locked
from flexp2_cli.outputs.results import check_destination, read_result, result_folder, write_fit_result
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_run
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings, FitSettings, IdentifySettings, OutputSettings, ReadSettings
from flexp2_cli.study.fit.interval import cut_interval, fit_interval
from flexp2_cli.study.fit.targets import targets_in
from flexp2_cli.study.shared.workers import worker_count


@speaks_python
def read_runs(*inputs: PathLike | Iterable[PathLike], settings: ReadSettings | None = None) -> list[Run]:
    """Read whole runs into memory.

    Args:
        inputs: Files, folders of runs or globs. Each file is one sample.
        settings: What a CSV file does not say about itself.

    Returns:
        The runs, sorted by name. Their times are in seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.read_runs(flexp2.example_runs())
        >>> runs[0].format, round(runs[0].times[0] / 60)
        ('andi', 10)
    """
    found = find_inputs(runs_in(inputs))
    warn_of(found.warnings)
    settings = settings_of("settings", settings, ReadSettings)
    return [read_run(file, settings) for file in found.files]


@speaks_python
def fit(
    runs: Sequence[Run],
    interval: tuple[float, float],
    settings: FitSettings | None = None,
    *,
    binning: BinSettings | None = None,
    jobs: int = 1,
    compounds: PathLike | None = None,
    identify: IdentifySettings | None = None,
) -> Model:
    """Resolve one interval, as `flexp2 fit` does.

    Args:
        runs: From `read_runs`.
        interval: Its start and end, in minutes.
        settings: The method, the rank and the starts.
        binning: How masses become channels.
        jobs: Threads that share the starts. They do not change the result.
        compounds: A table of known compounds. Those within the interval are fitted by name.
        identify: Libraries and a ladder, for the spectra and times of those, and to name the others.

    Returns:
        The model, with areas in counts x seconds. Read its `warnings`.

    Example:
        >>> import flexp2_cli as flexp2
        >>> model = flexp2.fit(flexp2.read_runs(flexp2.example_runs()), (10.03, 10.3))
        >>> model.kinds.count("peak")
        3
    """
    wanted = "the list that read_runs returns"
    runs = [expect("runs", run, Run, wanted) for run in expect("runs", runs, Iterable, wanted)]
    if not runs:
        raise Flexp2Error("There are no runs to fit. Pass those that read_runs returns.")
    if repeated := [name for name, count in Counter(run.sample for run in runs).items() if count > 1]:
        raise Flexp2Error(f"Several runs are called {repeated[0]}. Read them in one call, which names them apart.")
    if np.shape(interval) != (2,) or np.asarray(interval).dtype.kind not in "iuf":
        raise Flexp2Error(f"interval cannot be {interval!r}. Give its start and end in minutes, as in (13.5, 13.72).")
    settings, binning = settings_of("settings", settings, FitSettings), settings_of("binning", binning, BinSettings)
    references = load_references(settings_of("identify", identify, IdentifySettings))
    targets = targets_in(interval, None if compounds is None else str(path_of("compounds", compounds)), references)
    warn_of((*references.warnings, *targets.request.warnings))
    slices = cut_interval(runs, interval, settings, binning)
    model = fit_interval(runs, slices, settings, binning, worker_count(jobs), targets.sought)
    return targets.with_responses(name_compounds(model, references))


@speaks_python
def save_result(model: Model, folder: PathLike, *, plots: bool = True, force: bool = False) -> None:
    """Write the files of `flexp2 fit`, without the inputs' hashes.

    Args:
        model: From `fit`.
        folder: It is made if it is missing.
        plots: Also draw the PNG files.
        force: Replace a result that is there.

    Example:
        >>> import flexp2_cli as flexp2
        >>> model = flexp2.fit(flexp2.read_runs(flexp2.example_runs()), (10.03, 10.3))
        >>> flexp2.save_result(model, "one_interval", plots=False, force=True)
        >>> flexp2.load_result("one_interval").kinds == model.kinds
        True
    """
    expect("model", model, Model | PeakTable, "what fit returns")
    folder = path_of("folder", folder)
    check_destination(folder, force)
    with locked(folder):
        write_fit_result(as_stored(model), folder, OutputSettings(plots=plots))
    if isinstance(model, Model):  # a study's table needs the models in its own folder
        stored_in(model, folder)


@speaks_python
def load_result(path: PathLike) -> Model | PeakTable:
    """Open a stored result of any release.

    Args:
        path: Its folder, or its HDF5 file.

    Returns:
        A `Model` for a result of `fit`, and a `PeakTable` for one of `run` or `apply`. Times are in minutes, and
        areas in counts x seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study")
        >>> flexp2.load_result("example_study").ids == table.ids
        True
    """
    folder = result_folder(path_of("path", path))
    return stored_in(read_result(folder), folder)
