import csv
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.results import read_result, write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings
from flexp2_cli.study.shared.folder import working_in
from tests.made_up_results import made_up_model, made_up_study, write_library


def identify(*words):
    return CliRunner().invoke(flexp2, ["identify", *map(str, words)])


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def study(tmp_path):
    write_study_result(made_up_study(tmp_path / "study"), tmp_path / "study", OutputSettings(plots=False))
    return tmp_path / "study"


@pytest.fixture
def library(study):
    return write_library(study.parent / "library.msp", read_result(study), ["hexanol", "linalool"])


def test_names_reach_every_table_and_the_areas_stay(study, library):
    before = read_result(study)
    result = identify(study, "--library", library)
    assert (result.exit_code, "Named 2 of 4" in result.stdout) == (0, True)
    accepted = [row for row in rows(study / "matches.csv") if row["accepted"] == "1"]
    assert [(row["peak"], row["hit"], row["name"], row["match"]) for row in accepted] == [
        ("P1", "1", "hexanol", "1000"),
        ("P2", "1", "linalool", "1000"),
    ]
    assert [row["name"] for row in rows(study / "peaks.csv")] == ["hexanol", "linalool", "", ""]
    assert all("linalool" in (study / name).read_text(encoding="utf-8") for name in ("spectra.msp", "report.html"))
    np.testing.assert_array_equal(read_result(study).areas, before.areas)


def test_a_baseline_is_never_named(tmp_path):
    model = made_up_model()
    write_fit_result(model, tmp_path, OutputSettings(plots=False))
    identify(tmp_path, "--library", write_library(tmp_path / "library.msp", model, "abcd"))
    assert read_result(tmp_path).matches.names == ("a", "b", "c", "")


def test_alkanes_give_indices_and_a_warning_for_what_they_do_not_span(study, tmp_path):
    (tmp_path / "alkanes.csv").write_text("carbons,time\n10,9\n11,10\n")
    result = identify(study, "--alkanes", tmp_path / "alkanes.csv")
    assert "2 of 4 compounds elute outside the alkanes" in result.stderr
    first, *_, last = rows(study / "peaks.csv")
    assert float(first["retention_index"]) == pytest.approx(100 + 100 * float(first["retention_time"]), abs=0.1)
    assert last["retention_index"] == ""


def test_a_damaged_entry_is_a_warning_even_when_quiet(study, library):
    library.write_text("Name: cut\nNum Peaks: 2\n41 1\n\n" + library.read_text())
    result = identify(study, "--library", library, "--quiet")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "library.msp, line 1" in result.stderr


def test_a_bad_library_leaves_the_result_alone(study, tmp_path):
    before = (study / "peaks.h5").read_bytes()
    result = identify(study, "--library", tmp_path / "missing.msp")
    assert (result.exit_code, "missing.msp does not exist" in result.stderr) == (1, True)
    assert (study / "peaks.h5").read_bytes() == before


def test_a_study_that_is_being_run_is_not_touched(study, library):
    with working_in(study, "run", force=True):
        result = identify(study, "--library", library)
    assert (result.exit_code, "Another flexp2" in result.stderr) == (1, True)


@pytest.mark.parametrize("options", [[], ["--library", "a.msp", "--ri-window", "20"]])
def test_incomplete_options_are_wrong_usage(study, options):
    assert identify(study, *options).exit_code == 2


@pytest.mark.parametrize(
    ("channels", "width", "warning"), [(slice(0, 8), 1, "Only 8 ions"), (slice(None, None, 2), 2, "bins are wider")]
)
def test_spectra_that_are_too_coarse_get_a_warning(tmp_path, channels, width, warning):
    model = made_up_model()
    coarse = replace(model, mz=model.mz[channels], spectra=model.spectra[channels], settings={"bin": {"width": width}})
    write_fit_result(coarse, tmp_path, OutputSettings(plots=False))
    assert warning in identify(tmp_path, "--library", write_library(tmp_path / "library.msp", model, "a")).stderr
