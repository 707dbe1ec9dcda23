import json
import shutil
import sys

import numpy as np
import pandas
import pytest
from click.testing import CliRunner

import flexp2_cli as flexp2
from flexp2_cli.cli.main import flexp2 as command

RUNS = flexp2.example_runs()
SHEETS = RUNS / "samples.csv", RUNS / "compounds.csv"


def run(*words):
    result = CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr


@pytest.fixture(scope="module")
def resolved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api") / "study"
    flexp2.run_study(RUNS, output=folder)
    return folder


@pytest.fixture(scope="module")
def quantified(resolved):
    folder = shutil.copytree(resolved, resolved.with_name("quantified"))
    flexp2.quantify_peaks(folder, *SHEETS)
    return folder


@pytest.fixture
def study(resolved, tmp_path):
    return shutil.copytree(resolved, tmp_path / "study")


def test_the_functions_write_what_the_commands_write(study, tmp_path):
    library, new = RUNS / "truth" / "spectra.msp", sorted(RUNS.glob("*.cdf"))[-2:]
    flexp2.identify_peaks(study, [library])
    flexp2.quantify_peaks(study, *SHEETS)
    flexp2.apply_result(study, new, output=tmp_path / "night")
    run("run", RUNS, "-o", tmp_path / "typed", "--jobs", 1)
    run("identify", tmp_path / "typed", "--library", library)
    run("quantify", tmp_path / "typed", "--samples", SHEETS[0], "--compounds", SHEETS[1])
    run("apply", tmp_path / "typed", *new, "-o", tmp_path / "typed night")
    for ours, theirs in ((study, tmp_path / "typed"), (tmp_path / "night", tmp_path / "typed night")):
        assert sorted(path.name for path in ours.iterdir()) == sorted(path.name for path in theirs.iterdir())
        for table in theirs.glob("*.csv"):
            assert (ours / table.name).read_bytes() == table.read_bytes(), table.name


def test_the_command_takes_up_a_study_from_its_settings_file(tmp_path):
    chosen = {
        "settings": flexp2.FitSettings(rank=4, refine=False, deskew=0.2),
        "reading": flexp2.ReadSettings(first_scan=90.0, decimal=","),
        "binning": flexp2.BinSettings(mz_range=(40.0, 150.0), exclude_mz=(73.0,), correct_masses=False),
        "quantify": flexp2.QuantifySettings(SHEETS[0], remove_drift=False, tolerance=99.0),
        "writing": flexp2.OutputSettings(plots=False),
    }
    flexp2.run_study(RUNS, output=tmp_path, jobs=1, **chosen)
    stored = flexp2.load_result(tmp_path)
    run("run", "--config", tmp_path / "settings.toml", "-o", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["intervals_fitted"] == 0
    assert flexp2.load_result(tmp_path).quantification.settings == stored.quantification.settings


@pytest.mark.parametrize("name", ["peaks", "measurements", "concentrations", "calibration", "corrected"])
def test_a_pandas_table_holds_what_its_file_does(quantified, name):
    stored, table = pandas.read_csv(quantified / f"{name}.csv"), flexp2.to_pandas(flexp2.load_result(quantified), name)
    assert list(table.columns) == list(stored.columns)
    numbers = table.select_dtypes("number")
    assert numbers.size
    pandas.testing.assert_frame_equal(numbers, stored[numbers.columns], check_dtype=False)


def test_a_missing_table_and_missing_pandas_are_named(resolved, monkeypatch):
    table = flexp2.load_result(resolved)
    with pytest.raises(flexp2.Flexp2Error, match="no table called 'matches'"):
        flexp2.to_pandas(table, "matches")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(flexp2.Flexp2Error, match="pip install pandas"):
        flexp2.to_pandas(table)


def test_what_gives_exit_code_three_is_a_warning(quantified, tmp_path):
    study = shutil.copytree(quantified, tmp_path / "study")
    with pytest.warns(flexp2.Flexp2Warning, match="calibration"):
        found = flexp2.quantify_peaks(study, *SHEETS, settings=flexp2.QuantifySettings(tolerance=0.001))
    assert set(found.calibration["verdict"]) == {"fail"}
    (tmp_path / "half.cdf").write_bytes(max(RUNS.glob("*.cdf")).read_bytes()[:5000])
    with pytest.warns(flexp2.Flexp2Warning, match="half.cdf") as caught:
        flexp2.run_study(RUNS, tmp_path / "half.cdf", output=study, skip_bad=True, jobs=1)
    assert {warning.filename for warning in caught} == {__file__}


def test_an_object_stands_for_its_folder_only_while_that_holds_it(study, tmp_path):
    table = flexp2.load_result(study)
    flexp2.run_study(sorted(RUNS.glob("*.cdf"))[-6:], output=study, jobs=1)
    with pytest.raises(flexp2.Flexp2Error, match="now holds another result"):
        flexp2.quantify_peaks(table, *SHEETS)
    model = flexp2.fit(flexp2.read_runs(RUNS), (10.03, 10.3))
    with pytest.raises(flexp2.Flexp2Error, match="save_result"):
        flexp2.quantify_peaks(model, *SHEETS)
    flexp2.save_result(model, tmp_path / "one", plots=False)
    assert flexp2.quantify_peaks(model, *SHEETS).calibration["verdict"] == ["pass", "pass"]


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (flexp2.IdentifySettings, {"ri_window": 0}),
        (flexp2.IdentifySettings, {"match_factor": "cosine"}),
        (flexp2.OutputSettings, {"plot_format": "jpg"}),
        (flexp2.SurveySettings, {"max_drift": -1}),
        (flexp2.BinSettings, {"width": 0}),
        (flexp2.BinSettings, {"exclude_mz": "73"}),
        (flexp2.ReadSettings, {"time_unit": "h"}),
    ],
)
def test_a_wrong_setting_is_named(kind, setting):
    with pytest.raises(flexp2.Flexp2Error, match=next(iter(setting))):
        kind(**setting)


def test_a_call_with_nothing_to_work_on_is_refused(study, tmp_path):
    with pytest.raises(flexp2.Flexp2Error):
        flexp2.run_study(output=tmp_path / "nothing")
    with pytest.raises(flexp2.Flexp2Error, match="nothing to identify with"):
        flexp2.identify_peaks(study, [])
    with pytest.raises(flexp2.Flexp2Error, match="needs a ladder"):
        flexp2.identify_peaks(study, RUNS / "truth" / "spectra.msp", settings=flexp2.IdentifySettings(ri_window=20))
    with pytest.raises(flexp2.Flexp2Error, match="never changed"):
        flexp2.apply_result(study, RUNS, output=study)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda runs, study: flexp2.fit(runs + runs, (10.03, 10.3)), "Several runs are called sim_01"),
        (lambda runs, study: flexp2.fit(RUNS, (10.03, 10.3)), "read_runs"),
        (lambda runs, study: flexp2.fit(runs, "10.03:10.3"), "start and end"),
        (lambda runs, study: flexp2.fit(runs, (10.03, 10.3), {"rank": 4}), "FitSettings"),
        (lambda runs, study: flexp2.run_study(runs, output=study), "inputs must be paths"),
        (lambda runs, study: flexp2.run_study(RUNS, output=study, identify="nist.msp"), "IdentifySettings"),
        (lambda runs, study: flexp2.quantify_peaks(study, pandas.read_csv(SHEETS[0])), "samples must be one path"),
        (lambda runs, study: flexp2.FitSettings(rank=4.0), "whole number"),
        (lambda runs, study: flexp2.ReadSettings(decimal="comma"), "decimal"),
    ],
)
def test_an_ordinary_mistake_gets_one_message(study, call, message):
    with pytest.raises(flexp2.Flexp2Error, match=message):
        call(flexp2.read_runs(RUNS / "sim_01.cdf"), study)


def test_numpys_numbers_serve_as_settings(tmp_path):
    chosen = {"settings": flexp2.FitSettings(rank=np.int64(4)), "binning": flexp2.BinSettings(exclude_mz=np.r_[73, 74])}
    table = flexp2.run_study(RUNS, output=tmp_path, jobs=1, **chosen)
    assert table.intervals[0].rank == 4 and 73 not in table.mz
    assert flexp2.to_pandas(tmp_path)["peak"].tolist() == list(table.ids)


def test_a_resumed_study_still_warns_of_its_failed_calibration(quantified, tmp_path):
    study = shutil.copytree(quantified, tmp_path / "study")
    with pytest.warns(flexp2.Flexp2Warning):
        flexp2.quantify_peaks(study, *SHEETS, settings=flexp2.QuantifySettings(tolerance=0.001))
    with pytest.warns(flexp2.Flexp2Warning, match="calibration"):
        flexp2.run_study(RUNS, output=study)
