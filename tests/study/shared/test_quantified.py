"""Sheets, stored curves and sample flags together, on made-up peak tables."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.results import write_study_result
from flexp2_cli.records.quantification import flag_words
from flexp2_cli.records.settings import OutputSettings, QuantifySettings
from flexp2_cli.study.shared.concentrations import quantified, read_request, run_names_of
from tests.made_up_results import made_up_study

LEVELS = (1, 3, 10)


@pytest.fixture
def night(tmp_path):
    """Three standards and a sample that holds 5, then any further runs. The areas are 100 times the levels."""
    template = made_up_study(tmp_path, samples=8)

    def night(header, scale=1, unit=None, stored=None, earlier=None, rows=range(4), areas=(1, 3, 10, 5) * 2, **fields):
        cells = np.ones(template.areas.shape) * 100 * np.array(areas, float)[:, None]
        table = replace(template, areas=cells, below_detection=cells == 0, poor_fit=cells < 0, area_errors=0 * cells)
        table = replace(table, **{"sample_flags": ("",) * 8, **fields})
        kinds = [*(f"standard,{scale * level}" for level in LEVELS), "sample,"] * 2
        lines = [f"sample,type,{header},batch", *(f"{table.samples[k]},{kinds[k]},{k // 4}" for k in rows)]
        (sheet := tmp_path / "sheet.csv").write_text("\n".join(lines))
        (compounds := tmp_path / "table.csv").write_text(f"name,peak,unit\nx,P1,{unit or ''}\n")
        settings = QuantifySettings(sheet, None if stored and unit is None else compounds)
        request = read_request(settings, run_names_of(table), strict=False)
        return quantified(table, request, *(one and one.quantification for one in (stored, earlier)))

    return night


def reported(table, run=3):
    found = table.quantification
    return round(float(found.concentrations.values[run, 0]), 6), found.analytes[0].unit


def test_levels_are_converted_to_the_compounds_unit_or_refused(night):
    table = night("concentration (mg/L)", unit="ng/mL")
    assert reported(table) == (5000, "ng/mL")
    assert any("gives mg/L, which is converted to ng/mL" in warning for warning in table.quantification.warnings)
    with pytest.raises(Flexp2Error, match="x in mg/L, which cannot be converted to its unit uM"):
        night("concentration (mg/L)", unit="uM")
    with pytest.raises(Flexp2Error, match="Name its column concentration:x"):
        night("concentration (x)")


def test_tonights_standards_bring_their_unit_unless_earlier_rows_have_another(night):
    study = night("concentration (mg/L)")
    first = night("concentration (ug/L)", 1000, stored=study)
    assert reported(first) == (5000, "ug/L")
    second = night("concentration (g/L)", 0.001, stored=study, earlier=first, rows=range(4, 8))
    assert reported(second) == reported(second, 7) == (5000, "ug/L")


def test_a_stored_curve_and_earlier_levels_are_converted(night):
    study = night("concentration", unit="mg/L")
    assert reported(night("concentration (ug/L)", stored=study, rows=[3])) == (5, "mg/L")
    later = night("concentration", unit="ug/L", stored=study, earlier=study, rows=[7])
    assert reported(later) == reported(later, 7) == (5000, "ug/L")
    with pytest.raises(Flexp2Error, match="The stored result has x in mg/L"):
        night("concentration", unit="ppm", stored=study, rows=[3])


def test_a_table_of_compounds_alone_keeps_the_sheet(night, tmp_path):
    table = night("concentration (mg/L)")
    (tmp_path / "table.csv").write_text("name,peak\ny,P2\nx,P1\n")
    again = quantified(table, read_request(QuantifySettings(compounds=tmp_path / "table.csv"), run_names_of(table)))
    assert again.quantification.concentrations.values[3] == pytest.approx([5, 5])
    assert [one.unit for one in again.quantification.analytes] == ["mg/L"] * 2


def test_the_last_batch_lends_its_curve(night):
    study = night("concentration", rows=range(8), areas=(2, 6, 20, 10, 1, 3, 10, 5))
    assert reported(study) == reported(study, 7) == reported(night("concentration", stored=study, rows=[3])) == (5, "")


@pytest.mark.parametrize(
    ("sample_flag", "area", "flags"),
    [
        ("", 0, "below_detection"),
        ("few peaks line up with the study: a weak sample", 0, "doubtful_alignment"),
        (
            "drift out of range: it reaches the 30 s that were searched; unknown compound at 5.25",
            5,
            "doubtful_alignment flagged_run",
        ),
        ("unlike the other runs", 0, "below_detection flagged_run"),
    ],
)
def test_what_is_wrong_with_a_run_reaches_its_rows(night, sample_flag, area, flags):
    table = night("concentration", areas=(1, 3, 10, area) * 2, sample_flags=("", "", "", sample_flag) * 2)
    assert flag_words(int(table.quantification.concentrations.flags[3, 0])) == flags


def test_the_tables_show_each_batchs_curve_and_each_runs_flag(night, tmp_path):
    table = night("concentration (mg/L)", rows=range(8), sample_flags=("",) * 7 + ("unlike the other runs",))
    write_study_result(table, tmp_path, OutputSettings(plots=False))
    curves, rows = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("calibration", "concentrations")
    )
    assert [(row["compound"], row["batch"]) for row in curves] == [("x", "0"), ("x", "1")]
    assert [rows[-1][name] for name in ("factor", "batch", "sample_flag")] == ["1", "1", "unlike the other runs"]
    assert load_result(tmp_path).quantification.injections == table.quantification.injections
