"""A result folder as a whole: which files it holds, and replacing them together."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_files, write_errors
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.outputs.common.unexplained import UNEXPLAINED_FILE
from flexp2_cli.outputs.plots import PLOTS, Plot, draw_plots, plots_of
from flexp2_cli.outputs.report.page import write_report
from flexp2_cli.outputs.report.peak_data import UNUSED_FIELDS
from flexp2_cli.outputs.report.traces.of_results import remove_outdated_traces, shelf_of, write_fit_traces
from flexp2_cli.outputs.stored.hdf5 import file_image, read_model, read_peak_table
from flexp2_cli.outputs.tables.catalogue import tables_of
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.outputs.tables.differences import DIFFERENCES
from flexp2_cli.outputs.tables.msp import write_msp
from flexp2_cli.outputs.tables.peak_sheets import SHEETS, peak_sheets
from flexp2_cli.outputs.tables.quantities import QUANTITY_TABLES
from flexp2_cli.outputs.tables.quantity_sheets import quantity_sheets
from flexp2_cli.outputs.tables.targets import ION_TABLE
from flexp2_cli.outputs.tables.workbook import write_workbook
from flexp2_cli.records.grades import GRADES
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.settings import PLOT_FORMATS, OutputSettings

MODEL_FILE, PEAKS_FILE = "model.h5", "peaks.h5"
Painter = Callable[[Sequence[Plot]], None]
_QUANTIFY_TABLES = (*QUANTITY_TABLES, ION_TABLE, DIFFERENCES)
_DRAWN_FILES = (
    "report.html",
    *(f"{name}.{suffix}" for name in PLOTS for suffix in PLOT_FORMATS),
)
_RESULT_FILES = (
    MODEL_FILE, PEAKS_FILE, "peaks.csv", "peaks.xlsx", "measurements.csv", "areas_by_sample.csv", "matches.csv",
    "spectra.msp", UNEXPLAINED_FILE, "ladder.csv", *(f"{name}.csv" for name in _QUANTIFY_TABLES), *_DRAWN_FILES,
)  # fmt: skip


def check_destination(folder: Path, force: bool) -> None:
    """Fail before any work is done if the result could not be written. Leaves nothing behind."""
    with write_errors(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise Flexp2Error(f"{nearest} is a file, but the result needs a folder. Choose another.")
        existing = [name for name in _RESULT_FILES if (folder / name).exists()]
        if existing and not force:
            raise Flexp2Error(
                f"{folder} holds a result ({existing[0]}). Add --force to replace it, or choose another folder."
            )
        tempfile.TemporaryFile(dir=nearest).close()


def result_folder(path: Path) -> Path:
    """The folder of a result, given that folder or its HDF5 file."""
    folder = path.parent if path.name in (MODEL_FILE, PEAKS_FILE) else path
    with suppress(OSError):
        if path.exists() and any((folder / name).is_file() for name in (PEAKS_FILE, MODEL_FILE)):
            return folder
    raise Flexp2Error(
        f"No {MODEL_FILE} or {PEAKS_FILE} was found at {path}. Give the folder that `flexp2 fit` or `flexp2 run` wrote."
    )


def read_result(path: Path) -> Model | PeakTable:
    folder = result_folder(path)
    if (folder / PEAKS_FILE).is_file():
        return read_peak_table(folder / PEAKS_FILE)
    return read_model(folder / MODEL_FILE)


def write_fit_result(model: Model, folder: Path, settings: OutputSettings, paint: Painter = draw_plots) -> None:
    if (folder / PEAKS_FILE).exists():
        raise Flexp2Error(f"{folder} holds a whole study, which one interval never replaces. Choose another folder.")
    _replace_result(model, folder, settings, paint)


def write_study_result(table: PeakTable, folder: Path, settings: OutputSettings) -> None:
    _replace_result(table, folder, settings)
    with write_errors(folder):
        for model in folder.glob(f"intervals/*/{MODEL_FILE}"):
            # `flexp2 report` can draw in an interval's folder; a refit outdates what it drew.
            for drawn in model.parent.iterdir():
                if drawn.name in _DRAWN_FILES and drawn.stat().st_mtime < model.stat().st_mtime:
                    drawn.unlink()


def update_result(result: Model | PeakTable, folder: Path, peaks_changed: bool = True) -> None:
    """Store a changed result, and write again every table and plot that the folder holds and that may differ."""
    formats = [suffix for suffix in PLOT_FORMATS if any((folder / f"{name}.{suffix}").exists() for name in PLOTS)]
    optional = [ION_TABLE, DIFFERENCES, *["ladder"] * peaks_changed]
    with atomic_files(folder, superseded=[f"{name}.csv" for name in optional]) as stage:
        _write_data(result, stage, (folder / "areas_by_sample.csv").exists(), peaks_changed)
        _draw(result, folder, stage, formats if peaks_changed else ())
    remove_outdated_traces(result, folder)


def redraw_result(result: Model | PeakTable, folder: Path, settings: OutputSettings) -> list[str]:
    """Draw the plots and the report, and restore missing tables. Returns the names of the files written."""
    with atomic_files(folder) as stage:
        _write_tables(result, stage, settings.samples_as_rows)
        for table in list(stage.iterdir()):
            if (folder / table.name).exists():
                table.unlink()  # the user may have added to it
        _draw(result, folder, stage, [settings.plot_format] if settings.plots else [], grades=settings.grades)
        return sorted(file.name for file in stage.iterdir())


def _replace_result(
    result: Model | PeakTable, folder: Path, settings: OutputSettings, paint: Painter = draw_plots
) -> None:
    with atomic_files(folder, superseded=_RESULT_FILES) as stage:
        _write_data(result, stage, settings.samples_as_rows)
        traces_in = folder
        if isinstance(result, Model) and result.readings:
            write_fit_traces(result, traces_in := stage)
            result = replace(result, readings=None)  # the painters need not be sent them
        _draw(
            result, folder, stage, [settings.plot_format] if settings.plots else [], paint, traces_in, settings.grades
        )
    remove_outdated_traces(result, folder)


def _write_data(result: Model | PeakTable, stage: Path, samples_as_rows: bool, with_peaks: bool = True) -> None:
    (stage / (MODEL_FILE if isinstance(result, Model) else PEAKS_FILE)).write_bytes(file_image(result))
    _write_tables(result, stage, samples_as_rows, with_peaks)


def _draw(
    result: Model | PeakTable,
    folder: Path,
    stage: Path,
    formats: Sequence[str],
    paint: Painter = draw_plots,
    traces_in: Path | None = None,
    grades: tuple[str, ...] = GRADES,
) -> None:
    write_report(result, partial(interval_model, folder), shelf_of(result, traces_in or folder), stage / "report.html")
    paint([plot for suffix in formats for plot in plots_of(result, stage, suffix, grades)])


def interval_model(folder: Path, outcome: IntervalOutcome) -> Model | None:
    path = folder / "intervals" / outcome.id / MODEL_FILE
    if outcome.failure or not path.is_file():
        return None
    model = read_model(path, without=UNUSED_FIELDS)
    # After an interrupted run, the model may be newer than the table.
    return model if model.settings.get("key", "") == outcome.key else None


def _write_tables(result: Model | PeakTable, stage: Path, samples_as_rows: bool, with_peaks: bool = True) -> None:
    """Without the peaks, only the workbook and the tables of `quantify`."""
    compounds, found = compounds_of(result), result.quantification
    tables = tables_of(result, compounds)
    in_workbook = {name: list(tables[name]) for name in SHEETS if name in tables}
    sheets = peak_sheets(result, compounds, in_workbook)
    write_workbook(sheets | (quantity_sheets(compounds, found) if found else {}), stage / "peaks.xlsx")
    for name, rows in (tables | in_workbook).items():
        if name in _QUANTIFY_TABLES or (with_peaks and (samples_as_rows or name != "areas_by_sample")):
            write_csv(rows, stage / f"{name}.csv")
    if with_peaks:
        write_msp(compounds, stage / "spectra.msp")
