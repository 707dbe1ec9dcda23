"""A result folder as a whole: which files it holds, and replacing them together."""

import tempfile
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs import tables
from flexp2_cli.outputs.atomic import atomic_files, write_errors
from flexp2_cli.outputs.compounds import Compounds, compounds_of
from flexp2_cli.outputs.hdf5 import file_image, read_model, read_peak_table
from flexp2_cli.outputs.msp import write_msp
from flexp2_cli.outputs.workbook import write_workbook
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import OutputSettings

MODEL_FILE, PEAKS_FILE = "model.h5", "peaks.h5"
_PLOT_FILES = tuple(
    f"{name}.{suffix}" for name in ("profiles", "spectra", "diagnostics", "rank") for suffix in ("png", "svg", "pdf")
)
_RESULT_FILES = (
    MODEL_FILE, PEAKS_FILE, "peaks.csv", "peaks.xlsx", "measurements.csv", "areas_by_sample.csv", "matches.csv",
    "spectra.msp", "report.html", *_PLOT_FILES,
)  # fmt: skip


def check_destination(folder: Path, force: bool) -> None:
    """Fail before any work is done if the result could not be written. Leaves nothing behind."""
    with write_errors(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise Flexp2Error(f"{nearest} is a file, but the result needs a folder. Choose another with -o.")
        existing = [name for name in _RESULT_FILES if (folder / name).exists()]
        if existing and not force:
            raise Flexp2Error(
                f"{folder} holds a result ({existing[0]}). Add --force to replace it, or choose another with -o."
            )
        tempfile.TemporaryFile(dir=nearest).close()


def read_result(path: Path) -> Model | PeakTable:
    """The result in a folder written by `fit`, `run` or `apply`; the HDF5 file itself may be given too."""
    file = result_file(path)
    return read_peak_table(file) if file.name == PEAKS_FILE else read_model(file)


def result_file(path: Path) -> Path:
    for candidate in (path / PEAKS_FILE, path / MODEL_FILE, path):
        if candidate.is_file():
            return candidate
    raise Flexp2Error(
        f"{path} holds neither {MODEL_FILE} nor {PEAKS_FILE}. Give the folder that `flexp2 fit` or `flexp2 run` wrote."
    )


def write_fit_result(model: Model, folder: Path, settings: OutputSettings) -> None:
    _write_result(model, folder, settings)


def write_study_result(table: PeakTable, folder: Path, settings: OutputSettings) -> None:
    _write_result(table, folder, settings)


def _write_result(result: Model | PeakTable, folder: Path, settings: OutputSettings) -> None:
    with atomic_files(folder) as stage:
        (stage / (MODEL_FILE if isinstance(result, Model) else PEAKS_FILE)).write_bytes(file_image(result))
        _write_tables(compounds_of(result), stage, settings)
        written = {file.name for file in stage.iterdir()}
    with write_errors(folder):
        for stale in set(_RESULT_FILES) - written:
            (folder / stale).unlink(missing_ok=True)


def _write_tables(compounds: Compounds, stage: Path, settings: OutputSettings) -> None:
    sheets = {"Peaks": list(tables.peak_rows(compounds)), "Areas by sample": list(tables.sample_rows(compounds))}
    tables.write_csv(sheets["Peaks"], stage / "peaks.csv")
    tables.write_csv(tables.measurement_rows(compounds), stage / "measurements.csv")
    if settings.samples_as_rows:
        tables.write_csv(sheets["Areas by sample"], stage / "areas_by_sample.csv")
    if compounds.matches is not None:
        sheets["Matches"] = list(tables.match_rows(compounds, compounds.matches))
        tables.write_csv(sheets["Matches"], stage / "matches.csv")
    write_workbook(sheets, stage / "peaks.xlsx")
    write_msp(compounds, stage / "spectra.msp")
