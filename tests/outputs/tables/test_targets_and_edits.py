"""What a person told flexp2, and what is below detection, in the files of a made-up study."""

import csv
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from flexp2_cli.outputs.results import read_result, write_study_result
from flexp2_cli.records.edits import Edit
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.settings import OutputSettings, QuantifySettings
from flexp2_cli.records.targets import TargetResults
from flexp2_cli.study.shared.concentrations import quantified, read_request, run_names_of
from tests.made_up_results import made_up_study, named

EDITS = (Edit("P1", "name", "", "no hexanol", ("P1",)), Edit("P3", "name", "=mine", "", ("P3",)))
LOST = Edit("P9", "accept", "", "looked fine", problem="no such peak")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The table's time for x is that of P1, but the fit made it P2. Only the first run lacks P2 and P4."""
    folder = tmp_path_factory.mktemp("told")
    table = named(made_up_study(folder, samples=3), ["hexanol"], folder)
    areas, unseen = table.areas.copy(), np.zeros((3, 2), bool)
    areas[0, [1, 3]] = 7.5e-8, 2.0
    ions = np.array([[1e-9, 0.5], [30, 10], [20, 60]])
    rows = Target("x", "P2", qualifiers=(57, 58)), Target("is", "P4")
    listed = np.zeros(2, int), np.array([57.0, 58])
    targets = TargetResults(rows, *listed, ions, np.ones((3, 2)), np.full((3, 2), 9.0), unseen, unseen)
    table = replace(table, areas=areas, area_errors=np.ones((3, 4)), targets=targets, edits=(*EDITS, LOST))
    (folder / "c.csv").write_text(f"name,rt,qualifiers,istd\nX,{table.retention_times[0]},57 58,is\nis,99,,\n")
    request = read_request(QuantifySettings(compounds=folder / "c.csv"), run_names_of(table))
    write_study_result(quantified(table, request), folder, OutputSettings(plots=False))
    return folder


def cells(path, *columns):
    return [[row[name] for name in columns] for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines())]


def test_every_target_has_rows_without_a_sheet(folder):
    rows = cells(folder / "concentrations.csv", "compound", "peak", "area", "detection_limit_area", "flags")
    assert [row[:2] for row in rows] == [["X", "P2"]] * 3 + [["is", "P4"]] * 3
    assert [row[2:4] for row in rows[::3]] == [["0", "9"], ["2", "9"]]
    assert ["below_detection" in row[4] for row in rows] == [True, False, False] * 2
    assert read_result(folder).quantification.failures == ()


def test_a_sheet_alone_quantifies_the_fits_targets(folder):
    table = read_result(folder)
    (folder / "s.csv").write_text("\n".join(["sample", *table.samples]))
    found = quantified(table, read_request(QuantifySettings(folder / "s.csv"), run_names_of(table))).quantification
    assert [(one.name, one.peak) for one in found.analytes] == [("x", "P2"), ("is", "P4")]


def test_each_ion_has_its_area_and_its_share(folder):
    assert cells(folder / "ion_areas.csv", "mz", "area", "share")[:4] == [
        *(["57", "0", ""], ["58", "0.5", ""], ["57", "30", "0.75"], ["58", "10", "0.25"])
    ]


def test_names_and_edits_reach_the_tables(folder):
    assert cells(folder / "peaks.csv", "name", "edited") == [["", "name"], ["x", ""], ["'=mine", "name"], ["is", ""]]
    assert [row[0] for row in cells(folder / "matches.csv", "peak", "accepted") if row[1] == "1"] == ["P1"]
    assert "Name: P3 =mine" in (folder / "spectra.msp").read_text()


def test_the_workbook_marks_edits_and_what_is_below_detection(folder):
    book = openpyxl.load_workbook(folder / "peaks.xlsx")
    assert list(book["Edits"].values)[-1] == ("P9", "accept", None, "looked fine", None, "no such peak")
    assert book["Ion areas"].max_row == 7
    rows = list(book["Peaks"].rows)[1:]
    assert [row[0].fill.patternType for row in rows] == ["solid", None, "solid", None]
    assert [row[-3].value for row in rows[1::2]] == [0, 2]
    assert ["n.d." in row[-3].number_format for row in rows] == [False, True, False, True]
    assert ["n.d." in cell.number_format for cell in book["Concentrations"]["F"][1:]] == [True, False, False]
