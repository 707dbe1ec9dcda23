"""A simulated study as the files that an instrument would export, with the true answers beside them."""

import io
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_files
from flexp2_cli.outputs.tables.blank_sheet import SHEET_COLUMNS
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.outputs.tables.msp import msp_entry, write_entries
from flexp2_cli.records.quantification import EVERY_COMPOUND
from flexp2_cli.records.simulation import Design, Simulation

_OWN_FILES = ("README.txt", "sim_[0-9]*.cdf", "sim_[0-9]*.csv", "csv/sim_[0-9]*.csv", "truth/*.csv", "truth/*.msp")
_SHEETS = ("samples.csv", "compounds.csv")
_UNIT = "mg/L"
_README = """\
SIMULATED DATA. No instrument measured these runs, and the compounds are invented.

Made by:

    {command}

{runs}
truth/areas.csv      each compound's retention time (min) and area in each sample (counts x seconds)
truth/spectra.msp    the true spectra; also a library for `flexp2 identify`
truth/intervals.csv  an interval around each cluster of peaks, with its true rank
{sheets}
To try it:

    {fit}
"""
_ABOUT_SHEETS = """\
truth/concentrations.csv  each compound's concentration in each run
samples.csv          the sample sheet
compounds.csv        the compounds to quantify, if there are standards
"""
_RUN_FILES = {
    "andi": "sim_*.cdf            the runs, as ANDI-MS",
    "csv": "sim_*.csv            the runs, as wide CSV",
    "both": "sim_*.cdf            the runs, as ANDI-MS\ncsv/sim_*.csv        the same runs, as wide CSV",
}


def check_no_simulation(folder: Path, force: bool, with_sheets: bool) -> None:
    existing = [file for pattern in _OWN_FILES + _SHEETS * with_sheets for file in folder.glob(pattern)]
    if existing and not force:
        raise Flexp2Error(
            f"{min(existing)} already exists. Add --force to replace it, or choose another folder with -o."
        )


def write_simulation(study: Simulation, folder: Path, run_format: str, command: str, fit_command: str) -> None:
    with atomic_files(folder, superseded=_OWN_FILES) as stage:
        _write_runs(study, stage, run_format)
        _write_truth(study, stage / "truth")
        if study.design:
            _write_sheets(study, study.design, stage)
        sheets = _ABOUT_SHEETS * bool(study.design)
        readme = _README.format(command=command, runs=_RUN_FILES[run_format], sheets=sheets, fit=fit_command)
        (stage / "README.txt").write_text(readme, encoding="utf-8", errors="backslashreplace")


def _write_runs(study: Simulation, folder: Path, run_format: str) -> None:
    # In one folder, the two copies of a run would be read as two samples.
    csv_folder = folder / "csv" if run_format == "both" else folder
    csv_folder.mkdir(exist_ok=True)
    for sample, times, counts in zip(study.samples, study.times, study.counts, strict=True):
        if run_format != "csv":
            (folder / f"{sample}.cdf").write_bytes(_andi_image(times, study.mz, counts))
        if run_format != "andi":
            header = ",".join(["time_s", *(f"{ion:g}" for ion in study.mz)])
            styles = ["%.3f"] + ["%d"] * len(study.mz)
            np.savetxt(csv_folder / f"{sample}.csv", np.c_[times, counts], styles, ",", header=header, comments="")


def _andi_image(times: np.ndarray, mz: np.ndarray, counts: np.ndarray) -> bytes:
    stored = counts != 0
    point_counts = stored.sum(axis=1)
    variables = (
        ("scan_acquisition_time", "d", "scan_number", times),
        ("scan_index", "i", "scan_number", np.cumsum(point_counts) - point_counts),
        ("point_count", "i", "scan_number", point_counts),
        ("total_intensity", "d", "scan_number", counts.sum(axis=1, dtype=float)),
        ("mass_range_min", "d", "scan_number", mz[0]),
        ("mass_range_max", "d", "scan_number", mz[-1]),
        ("mass_values", "f", "point_number", mz[stored.nonzero()[1]]),
        ("intensity_values", "f", "point_number", counts[stored]),
    )
    image = io.BytesIO()
    with netcdf_file(image, "w") as file:
        file.dataset_completeness = "C1+C2"
        file.ms_template_revision = "1.0.1"
        file.experiment_title = "Simulated by flexp2"
        file.experiment_type = "Centroided Mass Spectrum"
        file.test_ionization_polarity = "Positive Polarity"
        file.createDimension("scan_number", len(times))
        file.createDimension("point_number", int(point_counts.sum()))
        for name, dtype, dimension, values in variables:
            file.createVariable(name, dtype, (dimension,))[:] = values
        file.flush()
        return image.getvalue()


def _names(study: Simulation) -> list[str]:
    return [f"Simulated compound {number + 1}" for number in range(len(study.retention_times))]


def _write_sheets(study: Simulation, design: Design, folder: Path) -> None:
    runs = (
        (sample, run.type, run.level(EVERY_COMPOUND), "", run.group, run.batch, run.order)
        for sample, run in zip(study.samples, design.injections, strict=True)
    )
    write_csv([SHEET_COLUMNS, *runs], folder / "samples.csv")
    names = _names(study)
    times = study.retention_times.round(3).tolist()
    ions = study.mz[study.spectra.argmax(0)].tolist()
    truth = ([name, *row] for name, row in zip(names, design.concentrations.T.tolist(), strict=True))
    write_csv([["compound", *study.samples], *truth], folder / "truth" / "concentrations.csv")
    if any(run.type == "standard" for run in design.injections):
        standard = "" if design.internal_standard is None else names[design.internal_standard]
        rows = ((*row, standard * (row[0] != standard), _UNIT) for row in zip(names, times, ions, strict=True))
        write_csv([("name", "retention_time", "ion", "internal_standard", "unit"), *rows], folder / "compounds.csv")


def _write_truth(study: Simulation, folder: Path) -> None:
    folder.mkdir()
    names = _names(study)
    times = study.retention_times.round(4).tolist()
    areas = [[name, time, *row] for name, time, row in zip(names, times, study.areas.T.tolist(), strict=True)]
    write_csv([["compound", "retention_time", *study.samples], *areas], folder / "areas.csv")
    intervals = [[*limits, study.rank(cluster)] for cluster, limits in enumerate(study.intervals.tolist())]
    write_csv([["start", "end", "rank"], *intervals], folder / "intervals.csv")
    entries = (
        msp_entry({"Name": name, "RETENTIONTIME": f"{time:.4f}"}, study.mz, spectrum)
        for name, time, spectrum in zip(names, times, study.spectra.T, strict=True)
    )
    write_entries(entries, folder / "spectra.msp")
