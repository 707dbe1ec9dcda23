"""What was written against a release keeps working. Nothing in a release's folder is ever written again.

Each is named by its commit, and holds a `fit`, a `run` and an `apply` of `flexp2 simulate --samples 6 --compounds 2`
as that commit stored them, less their pictures, pages, workbooks, logs and cached runs. interface.json lists what it
offered.
"""

import csv
import inspect
import json
import shutil
from pathlib import Path

import click
import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import flexp2_cli
from flexp2_cli.cli.main import flexp2
from flexp2_cli.study.apply.stored import open_stored

KINDS = ("fit", "run", "apply")


def run(*words):
    result = CliRunner().invoke(flexp2, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def options_of(name):
    command = flexp2.get_command(click.Context(flexp2), name)
    return {flag: one for one in command.params for flag in (*one.opts, *one.secondary_opts)}


@pytest.fixture(params=["d593d30", "3fab0c9"])
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture
def promised(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("promises") / "runs"
    run("simulate", "-o", folder, "--samples", 6, "--compounds", 2)
    return folder


@pytest.fixture(scope="module")
def todays(runs):
    """The same three commands, as they are now."""
    folder, options = runs.parent, ("--samples-as-rows", "--jobs", 1)
    library = ("--library", runs / "truth" / "spectra.msp")
    run("fit", runs, "--interval", "10.04:10.26", "-o", folder / "fit", *options, *library)
    run("run", runs, "-o", folder / "run", *options, *library)
    run("apply", folder / "run", runs, "-o", folder / "apply", *options)
    return folder


def test_no_flag_has_gone(promised):
    for name, flags in promised["flags"].items():
        assert set(flags.split()) <= set(options_of(name)), name


def test_no_choice_has_gone(promised):
    for option, choices in promised["choices"].items():
        name, flag = option.split()
        assert set(choices.split()) <= set(options_of(name)[flag].type.choices), option


def test_public_names_keep_their_arguments_in_order(promised):
    assert set(promised["names"]) <= set(flexp2_cli.__all__)
    for name, kept in ((name, words.split()) for name, words in promised["names"].items() if words):
        arguments = list(inspect.signature(getattr(flexp2_cli, name)).parameters.values())
        assert [argument.name for argument in arguments[: len(kept)]] == kept, name
        assert all(argument.default is not argument.empty for argument in arguments[len(kept) :]), name


@pytest.mark.parametrize("kind", KINDS)
def test_no_file_column_sheet_or_summary_key_has_gone(promised, todays, kind):
    folder, files = todays / kind, promised["files"][kind].split()
    assert [name for name in files if not (folder / name).exists()] == []
    for name in set(files) & set(promised["columns"]):
        header = (folder / name).read_text(encoding="utf-8-sig").splitlines()[0]
        assert set(promised["columns"][name].split()) <= set(header.split(",")), name
    assert set(promised["sheets"][kind]) <= set(openpyxl.load_workbook(folder / "peaks.xlsx").sheetnames)
    if kind in promised["summary"]:
        assert set(promised["summary"][kind].split()) <= set(json.loads((folder / "summary.json").read_text()))


def test_no_key_of_inspect_has_gone(promised, runs):
    assert set(promised["inspect"].split()) <= set(json.loads(run("inspect", runs, "--json"))[0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_folder_is_reported_on_identified_quantified_exported_and_applied(release, runs, tmp_path, kind):
    folder = shutil.copytree(release / kind, tmp_path / kind)
    stored, truth = flexp2_cli.load_result(folder), rows_of(runs / "truth" / "areas.csv")[0]
    levels = np.array([float(truth[sample]) / 1000 for sample in stored.samples])
    types = ["standard"] * 5 + ["sample"]
    lines = [f"{name},{role},{level}" for name, role, level in zip(stored.samples, types, levels, strict=True)]
    (tmp_path / "samples.csv").write_text("\n".join(["sample,type,concentration", *lines[:5], "sim_06,sample,"]))
    (tmp_path / "compounds.csv").write_text("name\nSimulated compound 1\n")

    run("report", folder)
    assert "Simulated compound 2" in (folder / "report.html").read_text(encoding="utf-8")
    for plot in folder.glob("*.png"):
        plot.unlink()  # or `identify` would draw the same again
    run("identify", folder, "--library", runs / "truth" / "spectra.msp", "--hits", 1)
    assert [hit["accepted"] for hit in rows_of(folder / "matches.csv")] == ["1", "1"]
    run("quantify", folder, "--samples", tmp_path / "samples.csv", "--compounds", tmp_path / "compounds.csv")
    assert float(rows_of(folder / "concentrations.csv")[-1]["concentration"]) == pytest.approx(levels[-1], rel=0.05)
    for form in ("mztab", "gnps", "metaboanalyst"):
        run("export", folder, "--format", form, "-o", tmp_path / form)
    assert (tmp_path / "gnps" / "gnps_spectra.mgf").read_text().count("BEGIN IONS") == 2
    np.testing.assert_array_equal(flexp2_cli.load_result(folder).areas, stored.areas)

    # A table of `apply` holds no models: it is extended with those that it was made with.
    models, nightly = (release / "run", folder) if kind == "apply" else (folder, tmp_path / "nightly")
    run("apply", models, shutil.copy(runs / "sim_06.cdf", tmp_path / "tonight.cdf"), "-o", nightly)
    tonight = next(row for row in rows_of(nightly / "concentrations.csv") if row["sample"] in ("tonight", "sim_06"))
    assert float(tonight["concentration"]) == pytest.approx(levels[-1], rel=0.05)


@pytest.mark.parametrize("kind", ["fit", "run"])
def test_stored_compounds_are_as_tall_as_todays(release, todays, tmp_path, kind):
    """The error bars and the grades of `apply` rest on it."""
    then, now = (open_stored(folder / kind, tmp_path).model.compounds for folder in (release, todays))
    np.testing.assert_allclose(then.tallest, now.tallest, rtol=0.15)


def test_a_stored_study_is_run_again_with_its_own_settings(release, runs, tmp_path):
    folder = shutil.copytree(release / "run", tmp_path / "run")
    library = runs / "truth" / "spectra.msp"
    run("run", runs, "--config", folder / "settings.toml", "--library", library, "-o", folder, "--jobs", 1)
    np.testing.assert_allclose(
        flexp2_cli.load_result(folder).areas, flexp2_cli.load_result(release / "run").areas, rtol=0.05
    )
