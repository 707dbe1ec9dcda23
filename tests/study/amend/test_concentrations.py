"""`quantify`, and its options on `run` and `apply`, on a simulated batch."""

import csv
import json
import shutil

import numpy as np
import openpyxl
import pytest

from flexp2_cli import load_result

TABLES = ("concentrations.csv", "calibration.csv", "quality.csv", "corrected.csv")


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def values(folder):
    rows = table(folder / "concentrations.csv")
    return {(row["compound"], row["sample"]): float(row["concentration"] or "nan") for row in rows}


def files(folder):
    return {path: path.read_bytes() for path in folder.glob("*.*") if path.suffix not in (".log", ".json", ".toml")}


@pytest.fixture(scope="module")
def batch(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    command("simulate", "-o", folder, "--batches", 1, "--compounds", 3, "--cluster-size", 2, "--size-ratio", 2)
    return folder


@pytest.fixture(scope="module")
def sheets(batch):
    return "--samples", batch / "samples.csv", "--compounds", batch / "compounds.csv"


@pytest.fixture(scope="module")
def calibrated(command, batch, sheets, tmp_path_factory):
    command("run", batch, "-o", folder := tmp_path_factory.mktemp("calibrated"), *sheets)
    return folder


@pytest.fixture
def result(calibrated, tmp_path):
    return shutil.copytree(calibrated, tmp_path / "result")


@pytest.fixture
def edited(batch, tmp_path):
    def edited(*pairs, rows=slice(None), name="sheet.csv"):
        header, *lines = (batch / "samples.csv").read_text().splitlines()
        text = "\n".join([header, *lines[rows]])
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return "--samples", tmp_path / name, "--compounds", batch / "compounds.csv"

    return edited


def test_the_concentrations_are_the_true_ones(batch, calibrated):
    truth = {row["compound"]: row for row in table(batch / "truth/concentrations.csv")}
    for row in table(calibrated / "concentrations.csv"):
        if row["type"] == "blank":
            assert (row["concentration"], row["flags"]) == ("", "below_detection")
        else:
            assert float(row["concentration"]) == pytest.approx(float(truth[row["compound"]][row["sample"]]), rel=0.06)


def test_quantify_gives_what_run_does_and_changes_no_area(command, batch, sheets, calibrated, result):
    command("run", batch, "-o", result)
    assert not any((result / name).exists() for name in TABLES)
    command("quantify", result, *sheets)
    command("identify", result, "--library", batch / "truth/spectra.msp")
    command("run", batch, "-o", result, "--samples-as-rows")
    for name in ("concentrations.csv", "calibration.csv", "corrected.csv", "measurements.csv"):
        assert (result / name).read_bytes() == (calibrated / name).read_bytes()


def test_the_settings_file_holds_the_sheets(command, calibrated, tmp_path):
    command("run", "--config", calibrated / "settings.toml", "-o", tmp_path)
    assert values(tmp_path).keys() == values(calibrated).keys()


def test_a_fit_is_quantified_and_lends_its_curves(command, batch, calibrated, tmp_path):
    interval = "{start}:{end}".format(**table(batch / "truth/intervals.csv")[0])
    command("fit", batch, "--interval", interval, "-o", tmp_path / "fit", "--no-plots")
    command("quantify", tmp_path / "fit", "--samples", batch / "samples.csv", "--tolerance", 50)
    command("apply", tmp_path / "fit", batch / "sim_12.cdf", "-o", tmp_path / "new")
    ((key, value),) = values(tmp_path / "new").items()
    assert value == pytest.approx(values(tmp_path / "fit")[key], rel=0.01)


@pytest.mark.parametrize("name", ["quantify", "run"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("sim_10,qc", "sim_10,pool?!x"), "is no type"),
        (("sim_10,", "sim_100,"), "has no row for the run sim_10"),
        (("sim_01,", "extra,,,,,1,99\nsim_01,"), "no run is called 'extra'"),
        (("dilution", "concentration:typo", "sim_02,standard,2,", "sim_02,standard,2,2"), "for typo, which is not"),
    ],
)
def test_a_mistake_in_the_sheet_leaves_the_result_whole(command, batch, result, edited, name, change, message):
    before, target = files(result), [result] if name == "quantify" else [batch, "-o", result]
    assert message in command(name, *target, *edited(*change), code=1).stderr
    assert files(result) == before


def test_a_compound_without_a_peak_leaves_the_result_whole(command, batch, result, tmp_path):
    (tmp_path / "table.csv").write_text("name,retention_time\nghost,3\n")
    before, words = files(result), ("--samples", batch / "samples.csv", "--compounds", tmp_path / "table.csv")
    assert "ghost matches no peak" in command("run", batch, "-o", result, *words, code=1).stderr
    assert files(result) == before


def test_a_failed_check_gives_exit_code_3_each_time(command, batch, result, edited):
    wrong = edited("check,10,", "check,14,")
    assert "A check of Simulated compound 1 failed" in command("quantify", result, *wrong, "-q", code=3).stderr
    for _ in range(2):
        command("run", batch, "-o", result, *wrong, code=3)
        assert json.loads((result / "summary.json").read_text())["exit_code"] == 3
    assert "sim_03 (as asked)" in command("quantify", result, *edited(), "--exclude-standard", "sim_03.cdf").stderr


def test_apply_uses_the_stored_curves_until_a_sheet_has_standards(command, batch, calibrated, edited, tmp_path):
    def apply(*numbers, sheet=()):
        command("apply", calibrated, *(batch / f"sim_{k:02}.cdf" for k in numbers), "-o", tmp_path / "new", *sheet[:2])
        return {sample: value for (name, sample), value in values(tmp_path / "new").items() if name.endswith("1")}

    stored = {sample: value for (name, sample), value in values(calibrated).items() if name.endswith("1")}
    assert apply(11)["sim_11"] == pytest.approx(stored["sim_11"], rel=0.01)
    # Tonight's standards are said to hold ten times as much.
    tenfold = edited(
        "standard,43,", "standard,430,", "standard,93,", "standard,930,", "d,200,", "d,2000,", rows=slice(5, 12)
    )
    second = apply(*range(6, 13), sheet=tenfold)
    assert second["sim_12"] == pytest.approx(10 * stored["sim_12"], rel=0.03)
    third = apply(13)
    assert (third["sim_12"], third["sim_13"]) == (second["sim_12"], pytest.approx(stored["sim_13"], rel=0.01))
    before = files(tmp_path / "new")
    apply(13)
    assert files(tmp_path / "new") == before
    failed = command("apply", calibrated, batch / "sim_15.cdf", "-o", tmp_path / "new", *tenfold, code=1)
    assert "has no row for the run sim_15" in failed.stderr


def test_a_declared_blank_is_no_odd_sample(command, batch, sheets, result, edited):
    command("run", batch, "-o", result)
    assert "few peaks line up" in load_result(result).sample_flags[0]
    command("quantify", result, *sheets)
    assert not any(row["sample_flag"] for row in table(result / "measurements.csv"))
    command("quantify", result, *edited("sim_01,blank", "sim_01,sample"))
    assert "few peaks line up" in load_result(result).sample_flags[0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_inspect_writes_a_sheet_that_quantify_reads(command, batch, result, tmp_path, suffix):
    command("inspect", batch, "--write-sheet", sheet := tmp_path / f"sheet.{suffix}")
    command("quantify", result, "--samples", sheet)
    found = load_result(result).quantification
    assert {run.type for run in found.injections} == {"sample"}
    assert [one.name for one in found.targets] == [one.name for one in load_result(result).targets.rows]
    assert "already exists" in command("inspect", batch, "--write-sheet", sheet, code=1).stderr


def test_the_workbook_has_the_curves_and_keeps_text_as_text(command, result, edited):
    command("quantify", result, *edited("control", "=1+1<b>\x01_x0041_"))
    book = openpyxl.load_workbook(result / "peaks.xlsx")
    assert (len(book["Curves"]._charts), len(book["PCA"]._charts)) == (4, 1)
    row = book["Concentrations"][12]
    assert (row[0].value, row[2].data_type, row[2].value[:7]) == ("sim_11", "s", "=1+1<b>")
    assert row[5].value == pytest.approx(values(result)["Simulated compound 1", "sim_11"])


def test_etizolam_meets_its_checks_and_its_authors(command, real_data, tmp_path):
    answers = {row["sample"]: row for row in table(real_data / "answers/etizolam.csv")}
    header, *lines = (real_data / "answers/etizolam-sequence.csv").read_text().splitlines()
    filled = [f"{line},{row['etizolam_ug_per_mL']}" for line, row in zip(lines, answers.values(), strict=True)]
    (tmp_path / "sheet.csv").write_text("\n".join([f"{header},concentration", *filled]))
    (tmp_path / "table.csv").write_text("name,rt,ion,internal_standard\netizolam,10.26,342,IS\nIS,6.51,140,\n")
    words = "--samples", tmp_path / "sheet.csv", "--compounds", tmp_path / "table.csv"
    command("run", real_data / "etizolam", "-o", tmp_path / "out", *words)
    rows = table(tmp_path / "out/concentrations.csv")
    assert [abs(float(row["recovery"]) - 100) < 8 for row in rows if row["type"] == "check"] == [True] * 4
    assert {row["flags"] for row in rows if row["type"] == "blank"} == {"below_detection"}
    seized = [(row, answers[row["sample"]]["authors_ug_per_mL"]) for row in rows if row["type"] == "sample"]
    assert np.median([abs(float(row["concentration"]) / float(theirs) - 1) for row, theirs in seized if theirs]) < 0.05
