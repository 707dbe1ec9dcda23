import csv
import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import openpyxl
import pytest

from flexp2_cli.outputs.results import write_fit_result, write_study_result
from flexp2_cli.readers.libraries.msp import read_msp
from flexp2_cli.records.settings import OutputSettings
from tests.made_up_results import KINDS, made_up_model, made_up_study, named, with_sample_names

SETTINGS = OutputSettings(plots=False, samples_as_rows=True)
FORMULAS = ("=1+1", "+SUM(A1)", "-2+3", "@cmd", "<r>&</r>")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_fit_lists_each_component_with_its_kind_trust_and_areas(tmp_path):
    model = made_up_model()
    write_fit_result(model, tmp_path, SETTINGS)
    peaks = rows(tmp_path / "peaks.csv")
    assert [row["kind"] for row in peaks] == list(KINDS)
    assert [row["grade"] for row in peaks] == ["good", "doubtful", "poor", ""]
    assert (peaks[0]["peak"], peaks[0]["signal_to_noise"], peaks[0]["reason"]) == ("C1", "900", "reason 1")
    assert float(peaks[0]["main_ions"].split()[0]) == model.mz[model.spectra[:, 0].argmax()]
    np.testing.assert_allclose([[float(row[sample]) for row in peaks] for sample in model.samples], model.areas, 1e-9)


def test_with_samples_as_rows_the_headings_mark_what_is_no_whole_peak(tmp_path):
    model = made_up_model()
    write_fit_result(model, tmp_path, SETTINGS)
    table = rows(tmp_path / "areas_by_sample.csv")
    assert list(table[0]) == ["sample", "C1", "C2", "C3 (cut-off)", "C4 (baseline)"]
    assert float(table[3]["C2"]) == pytest.approx(model.areas[3, 1])


def test_measurements_say_what_is_below_detection_and_what_fits_badly(tmp_path):
    table = made_up_study(tmp_path)
    write_study_result(table, tmp_path, SETTINGS)
    found = {(row["peak"], row["sample"]): row for row in rows(tmp_path / "measurements.csv")}
    assert [key for key, row in found.items() if row["below_detection"] == "1"] == [("P2", "sim_01"), ("P4", "sim_01")]
    assert [key for key, row in found.items() if row["poor_fit"] == "1"] == [("P3", "sim_05")]
    assert found["P2", "sim_01"]["apex_time"] == ""
    assert float(found["P3", "sim_02"]["height"]) == pytest.approx(table.heights[1, 2])
    assert found["P1", "sim_05"]["sample_flag"] == "drift out of range"


def test_an_area_that_was_not_measured_is_empty_not_zero(tmp_path):
    table = made_up_study(tmp_path)
    table.areas[0, 0] = np.nan
    write_study_result(table, tmp_path, SETTINGS)
    assert rows(tmp_path / "peaks.csv")[0]["sim_01"] == ""
    sheet = openpyxl.load_workbook(tmp_path / "peaks.xlsx")["Areas by sample"]
    assert (sheet["B2"].value, sheet["C2"].value) == (None, pytest.approx(table.areas[0, 1]))


def test_names_never_become_formulas(tmp_path):
    table = named(with_sample_names(made_up_study(tmp_path), *FORMULAS), FORMULAS[:4], tmp_path)
    write_study_result(table, tmp_path, SETTINGS)
    for name in ("peaks.csv", "areas_by_sample.csv", "measurements.csv", "matches.csv"):
        cells = {cell for row in rows(tmp_path / name) for pair in row.items() for cell in pair}
        assert {f"'{formula}" for formula in FORMULAS[:4]} <= cells
        assert not set(FORMULAS[:4]) & cells
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "peaks.xlsx") for row in sheet for cell in row]
    assert set(FORMULAS) <= {str(cell.value).strip() for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]


def test_a_negative_area_stays_a_number(tmp_path):
    model = made_up_model()
    write_fit_result(replace(model, areas=-model.areas), tmp_path, SETTINGS)
    assert float(rows(tmp_path / "peaks.csv")[0]["sim_01"]) < 0


def test_a_sample_named_like_a_column_does_not_hide_it(tmp_path):
    model = with_sample_names(made_up_model(), "grade")
    write_fit_result(model, tmp_path, SETTINGS)
    first = rows(tmp_path / "peaks.csv")[0]
    assert (first["grade"], float(first["grade (sample)"])) == ("good", pytest.approx(model.areas[0, 0]))


def test_the_spectra_can_be_read_back_and_have_windows_line_ends(tmp_path):
    model = named(made_up_model(), ["ethanol"], tmp_path)
    write_fit_result(model, tmp_path, SETTINGS)
    library = read_msp(tmp_path / "spectra.msp")
    assert library.names == ("C1 ethanol", "C2", "C3 (cut-off)", "C4 (baseline)")
    expected = 999 * model.spectra / model.spectra.max(axis=0)
    np.testing.assert_allclose(library.spectra(np.arange(4), model.mz.astype(int)).T, expected, atol=0.5)
    text = (tmp_path / "spectra.msp").read_bytes()
    assert text.count(b"\n") == text.count(b"\r\n")


LOAD_WITH_MATCHMS = """
import json, sys
from matchms.importing import load_from_msp
print(json.dumps([
    [one.get("compound_name"), one.get("retention_time"), one.peaks.mz[one.peaks.intensities.argmax()]]
    for one in load_from_msp(sys.argv[1])
]))
"""


@pytest.mark.skipif(not find_spec("matchms"), reason="matchms is not installed")
def test_matchms_loads_the_spectra(tmp_path):
    table = named(made_up_study(tmp_path), ["β-pinene: (1S)"], tmp_path)
    write_study_result(table, tmp_path, SETTINGS)
    # Importing matchms compiles kernels for half a minute, none of which read files.
    command = [sys.executable, "-c", LOAD_WITH_MATCHMS, tmp_path / "spectra.msp"]
    output = subprocess.check_output(command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    names, times, base_peaks = zip(*json.loads(output.splitlines()[-1]), strict=True)
    assert names == ("P1 β-pinene: (1S)", "P2", "P3", "P4")
    np.testing.assert_allclose(times, table.retention_times, atol=1e-4)
    np.testing.assert_array_equal(base_peaks, table.mz[table.spectra.argmax(axis=0)])


def test_a_study_says_what_is_cut_off_and_names_a_bridge_after_the_listed_interval(tmp_path):
    table = made_up_study(tmp_path)
    first, bridge, failed = table.intervals
    intervals = (replace(first, name="esters"), replace(bridge, bridge=True), replace(failed, start=bridge.start))
    kinds = ("peak", "cut-off", "peak", "peak")
    write_study_result(replace(table, kinds=kinds, intervals=intervals), tmp_path, SETTINGS)
    peaks = rows(tmp_path / "peaks.csv")
    assert tuple(row["kind"] for row in peaks) == kinds
    assert [row["interval_name"] for row in peaks] == ["esters", "esters", "late", "late"]
    assert "P2 (cut-off)" in rows(tmp_path / "areas_by_sample.csv")[0]


def test_area_errors_reach_the_tables_and_are_empty_where_unknown(tmp_path):
    model = made_up_model()
    write_fit_result(replace(model, area_errors=model.areas / 50), tmp_path / "new", SETTINGS)
    first = rows(tmp_path / "new" / "measurements.csv")[0]
    assert float(first["area_error"]) == pytest.approx(float(first["area"]) / 50)
    sheet = openpyxl.load_workbook(tmp_path / "new" / "peaks.xlsx")["Area errors"]
    assert sheet["C3"].value == pytest.approx(model.areas[1, 1] / 50)
    write_fit_result(replace(model, area_errors=None), tmp_path / "old", SETTINGS)
    assert {row["area_error"] for row in rows(tmp_path / "old" / "measurements.csv")} == {""}
