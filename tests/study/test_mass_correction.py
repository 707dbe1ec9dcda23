"""Every command bins a run whose mass scale is off in the same way."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import flexp2_cli
from flexp2_cli import load_result
from flexp2_cli.outputs.stored.hdf5 import file_image
from tests.readers.runs.run_files import write_andi

NOTE = "The mass scale is off"


@pytest.fixture(scope="module")
def off_scale(truth, tmp_path_factory):
    """The study's runs, all but the first with an error that crosses the edge of the channels."""
    folder, rng = tmp_path_factory.mktemp("off_scale"), np.random.default_rng(0)
    for k, (sample, times, counts) in enumerate(zip(truth.samples, truth.times, truth.counts, strict=True)):
        mz = truth.mz - (k > 0) * (0.3 + 0.001 * k * (truth.mz - 75))
        scans = [((mz + rng.normal(0, 0.04, len(mz)))[scan > 0], scan[scan > 0]) for scan in counts]
        write_andi(folder / f"{sample}.cdf", times, scans)
    return folder


def test_a_study_gives_the_table_of_sound_runs_and_says_so_once(command, off_scale, finished, tmp_path):
    assert command("run", off_scale, "-o", tmp_path).output.count(NOTE) == 1
    table = load_result(tmp_path)
    np.testing.assert_allclose(table.areas, load_result(finished).areas, rtol=0.01)
    assert (tmp_path / "run.log").read_text().count(NOTE) == 1
    assert json.loads((tmp_path / "summary.json").read_text())["mass_corrected_samples"] == list(table.samples[1:])
    assert load_result(tmp_path / "intervals" / table.interval_ids[0]).mass_scales == table.mass_scales


def test_fit_inspect_and_python_agree(command, off_scale, truth, tmp_path):
    start, end = truth.intervals[0].tolist()
    output = command("fit", off_scale, "--interval", f"{start}:{end}", "-o", tmp_path, "--no-plots", "-j", 1).output
    stored, model = load_result(tmp_path), flexp2_cli.fit(flexp2_cli.read_runs(off_scale), (start, end))
    assert output.count(NOTE) == 1
    assert stored.mass_scales == model.mass_scales
    np.testing.assert_allclose(stored.areas, model.areas)
    shown = json.loads(command("inspect", off_scale, "--json").stdout)
    assert [run["mass_scale"] for run in shown] == [vars(scale) for scale in model.mass_scales]
    assert command("inspect", off_scale).stdout.count("corrected") == 5
    assert "corrected" not in command("inspect", off_scale, "--no-mass-correction").stdout


def test_apply_follows_a_choice_from_the_settings_file(command, runs, off_scale, tmp_path):
    (tmp_path / "off.toml").write_text("no-mass-correction = true")
    command("run", runs, "--config", tmp_path / "off.toml", "-o", tmp_path / "study")
    assert "no-mass-correction = true" in (tmp_path / "study" / "settings.toml").read_text()
    command("apply", tmp_path / "study", off_scale / "sim_02.cdf", "-o", tmp_path / "out")
    assert not load_result(tmp_path / "out").mass_scales[0].corrected


def test_apply_corrects_and_keeps_the_scales_of_earlier_nights(command, finished, off_scale, truth, tmp_path):
    assert NOTE in command("apply", finished, off_scale / "sim_02.cdf", "-o", tmp_path).output
    assert NOTE not in command("apply", finished, off_scale / "sim_01.cdf", "-o", tmp_path).output
    table = load_result(tmp_path)
    assert [scale.corrected for scale in table.mass_scales] == [False, True]
    assert table.areas == pytest.approx(truth.areas[:2], rel=0.05)


def test_a_result_from_before_the_setting_corrects_nothing(command, study, off_scale, tmp_path):
    table = load_result(study)
    del table.settings["bin"]["correct_masses"]
    (study / "peaks.h5").write_bytes(file_image(replace(table, mass_scales=())))
    command("apply", study, shutil.copy(off_scale / "sim_02.cdf", tmp_path), "-o", tmp_path / "out")
    assert not load_result(tmp_path / "out").mass_scales[0].corrected
