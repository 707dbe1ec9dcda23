import csv
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from flexp2_cli import load_result
from flexp2_cli.cli.main import flexp2

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"
INTERVAL = "10.04:10.295"


def fit(out, *options, runs=SAMPLE_DATA, interval=INTERVAL, plots=False):
    words = ["fit", runs, "--interval", interval, "-o", out, *options, *([] if plots else ["--no-plots"])]
    return CliRunner().invoke(flexp2, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    return out, fit(out, plots=True)


def test_the_demo_finds_the_true_areas_and_writes_every_file(demo):
    out, result = demo
    assert result.exit_code == 0 and "Explained variance" in result.stdout and "Fitting" in result.stderr
    names = {"model.h5", "peaks.csv", "spectra.msp", "profiles.png", "spectra.png", "diagnostics.png", "report.html"}
    assert names <= {path.name for path in out.iterdir()}
    model = load_result(out)
    with (SAMPLE_DATA / "truth" / "areas.csv").open(encoding="utf-8-sig") as stream:
        truth = np.array([[float(row[sample]) for sample in model.samples] for row in csv.DictReader(stream)])
    np.testing.assert_allclose(model.areas[:, np.array(model.kinds) == "peak"], truth[:3].T, rtol=0.03)


def test_the_model_file_has_the_promised_datasets(demo):
    with h5py.File(demo[0] / "model.h5") as file:
        count, scans, rank = file["profiles"].shape
        shapes = {"samples": (count,), "times": (count, scans), "scan_counts": (count,), "amounts": (count, rank)}
        shapes |= {"areas": (count, rank), "retention_times": (rank,), "kinds": (rank,)}
        assert {name: file[name].shape for name in shapes} == shapes
        assert file["spectra"].shape == (len(file["mz"]), rank)
        assert file.attrs["format_version"] == 1 and json.loads(file.attrs["settings"])["starts"] == 10
    first = load_result(demo[0]).inputs[0]
    assert first.sha256 == hashlib.sha256((SAMPLE_DATA / first.name).read_bytes()).hexdigest()


def test_csv_runs_and_seconds_give_the_same_areas(demo, tmp_path):
    assert fit(tmp_path, "--jobs", 1, runs=SAMPLE_DATA / "csv", interval="602.4s:617.7s").exit_code == 0
    np.testing.assert_allclose(load_result(tmp_path).areas, load_result(demo[0]).areas, rtol=5e-3)


def test_a_result_is_replaced_only_with_force(tmp_path):
    fit(tmp_path, "--rank", 2)
    refused = fit(tmp_path, "--rank", 3)
    assert refused.exit_code == 1 and "--force" in refused.stderr and len(load_result(tmp_path).kinds) == 2
    assert fit(tmp_path, "--rank", 3, "--force", "--quiet").stdout == ""
    assert len(load_result(tmp_path).kinds) == 3


@pytest.mark.parametrize("interval", ["20:21", "10.3:10.1", "10.10:10.11"])
def test_a_bad_interval_gets_the_available_range(tmp_path, interval):
    result = fit(tmp_path / "out", "--rank", 5, interval=interval)
    assert result.exit_code == 1 and "All runs cover 10.0" in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [("--rank", 0), ("--rank", "many"), ("--deskew", "nan"), ("--tol", "nan"), ("--unimodal", "--method", "classic")],
)
def test_wrong_usage_exits_with_2(tmp_path, options):
    assert fit(tmp_path, *options).exit_code == 2


@pytest.mark.parametrize("method", ["published", "classic"])
def test_the_plain_methods_are_neither_deskewed_nor_refined(tmp_path, method):
    assert fit(tmp_path, "--method", method, "--starts", 2, "--max-iter", 100).exit_code == 0
    model = load_result(tmp_path)
    assert (model.diagnostics.skew, model.diagnostics.refinement, len(model.kinds)) == (0, "Not refined.", 4)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [("sim_01;1,5", "no row for sim_02"), ("sim_01;0", "line 2"), ("sim_01;1\nsim_01;2", "line 3"), ("", "no rows")],
)
def test_faulty_noise_levels_are_refused(tmp_path, rows, complaint):
    (tmp_path / "noise.csv").write_text(f"Sample;Noise\n{rows}\n")
    result = fit(tmp_path / "out", "--noise-levels", tmp_path / "noise.csv")
    assert result.exit_code == 1 and complaint in result.stderr


def test_noise_levels_are_stored(demo, tmp_path):
    samples = load_result(demo[0]).samples
    (tmp_path / "noise.csv").write_text("sample;noise\n" + "".join(f"{sample};1,5\n" for sample in samples))
    assert fit(tmp_path / "out", "--noise-levels", tmp_path / "noise.csv").exit_code == 0
    assert load_result(tmp_path / "out").settings["noise_levels"] == [[sample, 1.5] for sample in samples]


@pytest.mark.parametrize(
    ("interval", "landmarks"), [("16.55:16.80", {16.60: 88, 16.71: 88}), ("24.92:25.12", {24.98: 67, 25.03: 55})]
)
def test_wine_landmarks_are_separated(real_data, tmp_path, interval, landmarks):
    assert fit(tmp_path, runs=real_data / "wine", interval=interval).exit_code == 0
    model = load_result(tmp_path)
    base_ions, is_peak = model.mz[model.spectra.argmax(0)], np.array(model.kinds) == "peak"
    for time, ion in landmarks.items():
        assert (is_peak & (base_ions == ion) & (np.abs(model.retention_times - time) < 0.015)).sum() == 1
    assert -1.2 < model.diagnostics.skew < -0.7


def test_the_sim_study_fits(real_data, tmp_path):
    assert fit(tmp_path, runs=real_data / "sim-ribose", interval="5.1:5.5").exit_code == 0
    model = load_result(tmp_path)
    assert model.diagnostics.explained_variance > 0.95
    # Its labelling differs from sample to sample, so no one spectrum gives its area.
    ribose = (np.abs(model.retention_times - 5.29) < 0.02) & (np.array(model.kinds) == "peak")
    assert ribose.any() and "good" not in np.array(model.trust.grades)[ribose]
    assert model.retention_times[model.areas.sum(0).argmax()] == pytest.approx(5.29, abs=0.02)
