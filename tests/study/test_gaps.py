"""A cell is right or it is empty, in `fit`, `run` and `apply`."""

import json
import shutil

import numpy as np
import pytest

from flexp2_cli import load_result
from tests.readers.runs.run_files import Grid, andi_of

SAMPLE, COMPOUND = 2, 3


@pytest.fixture(params=["apex missing", "apex empty", "all missing", "start empty"])
def gapped(request, truth, runs, tmp_path):
    place, how = request.param.split()
    times, apex = truth.times[SAMPLE], 60 * truth.apex_times[SAMPLE, COMPOUND]
    start, end = 60 * truth.intervals[truth.clusters[COMPOUND]]
    low, high = {"apex": (apex - 1, apex + 1), "all": (start - 2, end + 2), "start": (start - 2, apex)}[place]
    kept = (times < low) | (times > high)
    counts = truth.counts[SAMPLE] * kept[:, None]
    run = Grid(times[kept], truth.mz, counts[kept]) if how == "missing" else Grid(times, truth.mz, counts)
    folder = shutil.copytree(runs, tmp_path / "runs")
    andi_of(folder / f"{truth.samples[SAMPLE]}.cdf", run)
    return folder


def check(folder, truth, output, compounds):
    result = load_result(folder)
    found = result.spectra[np.isin(result.mz, truth.mz)].T @ truth.spectra[np.isin(truth.mz, result.mz)]
    ratios = result.areas[:, found[:, compounds].argmax(0)] / truth.areas[:, compounds]
    assert np.isnan(ratios[SAMPLE, compounds.index(COMPOUND)])
    assert np.isfinite(np.delete(ratios, SAMPLE, 0)).all()
    assert np.nanmax(np.abs(ratios - 1)) < 0.05
    assert output.count(f"{truth.samples[SAMPLE]}: Scans are missing") == 1
    return ratios


def test_fit(command, truth, gapped, tmp_path):
    cluster = truth.clusters[COMPOUND]
    interval = "{}:{}".format(*truth.intervals[cluster])
    result = command("fit", gapped, "--interval", interval, "-o", tmp_path / "out", "-q")
    check(tmp_path / "out", truth, result.stderr, np.flatnonzero(truth.clusters == cluster).tolist())
    command("apply", tmp_path / "out", gapped, "-o", tmp_path / "new")


@pytest.mark.parametrize("name", ["run", "apply"])
def test_a_study(command, truth, finished, gapped, tmp_path, name):
    result = command(name, *[finished] * (name == "apply"), gapped, "-o", out := tmp_path / "out", "-q")
    ratios = check(out, truth, result.stderr, list(range(6)))
    assert np.isfinite(ratios[SAMPLE, truth.clusters != truth.clusters[COMPOUND]]).all()
    summary = json.loads((out / "summary.json").read_text())
    assert "not recorded" in summary["flagged_samples"][truth.samples[SAMPLE]]
    assert sum("Scans are missing" in line for line in summary["warnings"]) == 1
    assert (out / f"{name}.log").read_text().count("Scans are missing") == 1


def test_a_run_that_ends_within_a_peak_gets_an_empty_cell_in_fit(command, truth, runs, tmp_path):
    folder, kept = (
        shutil.copytree(runs, tmp_path / "runs"),
        truth.times[SAMPLE] < 60 * truth.apex_times[SAMPLE, COMPOUND],
    )
    andi_of(folder / "sim_03.cdf", Grid(truth.times[SAMPLE, kept], truth.mz, truth.counts[SAMPLE, kept]))
    interval = "{}:{}".format(*truth.intervals[truth.clusters[COMPOUND]])
    result = command("fit", folder, "--interval", interval, "-o", tmp_path / "out", "--no-plots")
    check(tmp_path / "out", truth, result.stderr, [COMPOUND])


@pytest.mark.parametrize("name", ["run", "apply"])
def test_saturation_and_a_skipped_run_are_told_once_everywhere(command, truth, write_runs, finished, tmp_path, name):
    folder = write_runs(truth, tmp_path / "runs", counts=np.minimum(truth.counts, truth.counts.max() // 2))
    (folder / "late.raw").write_bytes(bytes(range(256)))
    result = command(name, *[finished] * (name == "apply"), folder, "-o", out := tmp_path / "out", "-q")
    for text in (result.stderr, (out / f"{name}.log").read_text(), (out / "summary.json").read_text()):
        assert (text.count("was saturated"), text.count("late.raw is skipped")) == (1, 1)
