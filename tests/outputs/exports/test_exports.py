"""Each export, through a reader that someone else wrote."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matchms.importing import load_from_mgf
from pyteomics.mztab import MzTab

from flexp2_cli import load_result
from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.results import write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings
from tests.made_up_results import made_up_model, made_up_study, named, with_sample_names, write_library

SHEET = "sample,type,group,dilution\nsim_01,blank,,\nsim_02,qc,,\nsim_03,,red,2\nsim_04,,red,\nsim_05,,white\twine,\n"


def command(*words, code=0):
    result = CliRunner().invoke(flexp2, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table = named(made_up_study(folder), ["linalool", "2,3-x|y"], folder)
    areas = table.areas.copy()
    areas[4, 3] = np.nan
    write_study_result(replace(table, areas=areas), folder, OutputSettings(plots=False))
    (folder / "sheet.csv").write_text(SHEET)
    command("quantify", folder, "--samples", folder / "sheet.csv")
    return folder


def corrected(study):
    return load_result(study).areas * np.array([1, 1, 2, 1, 1])[:, None]


def test_mztab(study, tmp_path):
    command("export", study, "--format", "mztab", "-o", tmp_path)
    (path,) = tmp_path.glob("*.mzTab")
    with path.open() as stream:
        file = MzTab(stream)
    summary, features = file.small_molecule_table, file.small_molecule_feature_table
    assert (file.variant, summary["chemical_name"].iloc[0], summary["reliability"].tolist()) == (
        "M",
        "linalool",
        [2, 2, 4, 4],
    )
    assert [file.metadata[f"study_variable[{k}]"] for k in (1, 2, 3, 4)] == ["blank", "QC", "red", "white wine"]
    np.testing.assert_allclose(summary.filter(like="abundance_assay").astype(float).T, corrected(study), rtol=1e-8)
    np.testing.assert_allclose(summary["abundance_study_variable[3]"], corrected(study)[2:4].mean(0), rtol=1e-8)
    np.testing.assert_allclose(
        features["retention_time_in_seconds"], 60 * load_result(study).retention_times, atol=1e-3
    )


def test_gnps(study, tmp_path):
    assert "unknown in sim_05 (1)" in command("export", study, "--format", "gnps", "-o", tmp_path).stderr
    (spectra,), (areas,), stored = tmp_path.glob("*.mgf"), tmp_path.glob("*.csv"), load_result(study)
    table, read = pd.read_csv(areas), list(load_from_mgf(str(spectra)))
    assert list(table)[:4] == ["row ID", "row m/z", "row retention time", f"{stored.inputs[0].name} Peak area"]
    assert [int(one.get("scans")) for one in read] == table["row ID"].tolist()
    assert [one.get("retention_time") for one in read] == pytest.approx(60 * table["row retention time"], abs=0.01)
    assert [one.mz[one.intensities.argmax()] for one in read] == stored.mz[stored.spectra.argmax(0)].tolist()
    np.testing.assert_allclose(table.iloc[:, 3:].T, np.nan_to_num(corrected(study)), rtol=1e-8)


def test_metaboanalyst_and_the_raw_areas(study, tmp_path):
    words = "export", study, "--format", "metaboanalyst", "-o", tmp_path
    command(*words)
    assert "--force" in command(*words, code=1).output
    command(*words, "--raw", "--force")
    table = pd.read_csv(tmp_path / "metaboanalyst.csv", index_col=0)
    assert table["Class"].tolist()[:3] == ["blank", "QC", "red"]
    np.testing.assert_allclose(table.iloc[:, 1:], load_result(study).areas, rtol=1e-8)


def test_a_fit_is_exported_without_its_baseline(tmp_path):
    write_fit_result(made_up_model(), tmp_path, OutputSettings(plots=False))
    command("export", tmp_path, "--format", "metaboanalyst", "-o", tmp_path / "out")
    assert list(pd.read_csv(tmp_path / "out/metaboanalyst.csv"))[2:] == ["C1", "C2", "C3"]


def exported(tmp_path, result, form, *options, sheet=None):
    """The rows of the table, and the warnings."""
    write_fit_result(result, folder := tmp_path / "result", OutputSettings(plots=False))
    if sheet:
        (tmp_path / "sheet.csv").write_text(sheet, encoding="utf-8")
        command("quantify", folder, "--samples", tmp_path / "sheet.csv")
    warnings = command("export", folder, "--format", form, "-o", tmp_path / form, *options).stderr
    (path,) = (path for path in (tmp_path / form).iterdir() if path.suffix != ".mgf")
    with path.open(encoding="utf-8", newline="") as file:
        rows = [line.rstrip("\n").split("\t") for line in file] if form == "mztab" else list(csv.reader(file))
    return rows, warnings


def metadata_of(rows):
    return dict(row[1:] for row in rows if row[0] == "MTD")


def summaries_of(rows):
    (headings,) = (row for row in rows if row[0] == "SMH")
    return [dict(zip(headings, row, strict=True)) for row in rows if row[0] == "SML"]


def test_mztab_gives_each_name_an_identifier_in_a_declared_library(tmp_path):
    model = made_up_model()
    library = write_library(tmp_path / "odours, 2024.msp", model, ["-pinene  oxide", "a|b"])
    write_fit_result(model, tmp_path / "named", OutputSettings(plots=False))
    command("identify", tmp_path / "named", "--library", library)
    rows, warnings = exported(tmp_path, load_result(tmp_path / "named"), "mztab")
    metadata = metadata_of(rows)
    assert [metadata[f"database[1]{field}"] for field in ("", "-prefix", "-uri")] == [
        '[MS, MS:1001013, database name, "odours, 2024.msp"]',
        "lib1",
        library.as_uri(),
    ]
    assert [(row["database_identifier"], row["chemical_name"]) for row in summaries_of(rows)] == [
        ("lib1:-pinene  oxide", "-pinene  oxide"),
        ("lib1:a/b", "a/b"),
        ("null", "null"),
    ]
    assert "written as / in a|b" in warnings
    assert all(cell for row in rows if row != [""] for cell in row)
    labels = {label for row in rows for cell in row for label in re.findall(r"^\[(\w+),", cell)}
    assert labels == {metadata["cv[1]-label"], metadata["cv[2]-label"]}
    assert "PRIDE:0000330" in metadata["small_molecule-quantification_unit"]


def test_mztab_credits_no_library_with_a_name_from_elsewhere(tmp_path):
    model = named(made_up_model(), ["linalool"], tmp_path)
    model = replace(model, matches=replace(model.matches, names=("nerol", *model.matches.names[1:])))
    first = summaries_of(exported(tmp_path, model, "mztab")[0])[0]
    assert (first["database_identifier"], first["best_id_confidence_value"]) == ("user:nerol", "null")


def test_mztab_says_of_the_runs_only_what_is_known(tmp_path):
    model = made_up_model()
    known = {"path": r"D:\NCI runs\a.mzML", "polarity": "negative"}
    inputs = replace(model.inputs[0], **known), replace(model.inputs[1], name="b.D"), *model.inputs[2:]
    rows, warnings = exported(tmp_path, replace(model, inputs=inputs), "mztab")
    metadata = metadata_of(rows)
    assert [metadata[f"ms_run[{k}]-location"] for k in (1, 2)] == ["file:///D:/NCI%20runs/a.mzML", "null"]
    assert [f"ms_run[{k}]-hash" in metadata for k in (1, 2)] == [True, False]
    assert metadata["ms_run[1]-scan_polarity[1]"] == "[MS, MS:1000129, negative scan, ]"
    (comment,) = (row[1] for row in rows if row[0] == "COM")
    assert comment.startswith("The polarity of sim_02") and "negative is assumed" in comment and comment in warnings
    assert (metadata["study_variable[1]"], metadata["database[1]-prefix"]) == ("undefined", "null")


def test_mztab_takes_the_polarity_from_the_user(tmp_path):
    rows, warnings = exported(tmp_path, made_up_model(), "mztab", "--polarity", "negative")
    assert {value for key, value in metadata_of(rows).items() if "polarity" in key} == {
        "[MS, MS:1000129, negative scan, ]"
    }
    assert "polarity" not in warnings


@pytest.mark.parametrize("form", ["mztab", "gnps", "metaboanalyst"])
def test_names_stay_as_they_are_unless_a_spreadsheet_could_run_them(tmp_path, form):
    model = with_sample_names(made_up_model(), "-20C  a", "=SUM(A1)")
    rows, warnings = exported(tmp_path, replace(model, inputs=()), form)
    cells = {cell.removesuffix(" Peak area") for row in rows for cell in row}
    assert {"-20C  a", "=SUM(A1)" if form == "mztab" else "'=SUM(A1)"} <= cells
    assert ("apostrophe" in warnings) == (form != "mztab")


@pytest.mark.parametrize(("form", "cell"), [("mztab", "null"), ("gnps", "0"), ("metaboanalyst", "")])
def test_a_run_without_areas_is_written_as_each_reader_expects_and_named(tmp_path, form, cell):
    model = made_up_model()
    areas = np.where(np.arange(5)[:, None] == 1, np.nan, model.areas)
    rows, warnings = exported(tmp_path, replace(model, areas=areas), form)
    if form == "mztab":
        written = [row["abundance_assay[2]"] for row in summaries_of(rows)]
    else:
        written = [row[4] for row in rows[1:]] if form == "gnps" else rows[2][2:]
    assert written == [cell] * 3
    assert "unknown in sim_02 (3)" in warnings


def test_metaboanalyst_gets_no_standards_and_its_refusals_are_foretold(tmp_path):
    model = made_up_model()
    model = replace(model, areas=model.areas[[0, 0, 2, 3, 4]])  # so that the check passes
    types = "standard,,1", "check,,1", "qc,,", "sample,red,", "sample,red,"
    sheet = "sample,type,group,concentration\n" + "".join(f"sim_0{k},{row}\n" for k, row in enumerate(types, 1))
    rows, warnings = exported(tmp_path, model, "metaboanalyst", "--raw", sheet=sheet)
    assert [row[:2] for row in rows[1:]] == [["sim_03", "QC"], ["sim_04", "red"], ["sim_05", "red"]]
    np.testing.assert_allclose(np.array([row[2:] for row in rows[1:]], float), model.areas[2:, :3], rtol=1e-8)
    assert "needs 2 groups" in warnings and "fewer in red (2)." in warnings
