import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_run
from flexp2_cli.records.settings import ReadSettings
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"


def simulate(folder, *options):
    return CliRunner().invoke(flexp2, ["simulate", "-o", str(folder), *options])


def true_areas(folder):
    with (folder / "truth" / "areas.csv").open(newline="") as file:
        return np.array([row[2:] for row in csv.reader(file)][1:], dtype=float).T


@pytest.mark.parametrize("subfolder", ["", "csv"])
def test_the_files_hold_the_simulated_runs_and_their_answers(tmp_path, subfolder):
    assert simulate(tmp_path, "--format", "both", "--samples", "3", "--seed", "4").exit_code == 0
    study = simulate_study(SimulationSettings(samples=3, seed=4))
    files = find_inputs([tmp_path / subfolder]).files
    for file, times, counts in zip(files, study.times, study.counts, strict=True):
        run = read_run(file, ReadSettings())
        np.testing.assert_allclose(run.times, times)
        np.testing.assert_array_equal(run.intensities[run.intensities > 0], counts[counts > 0])
    np.testing.assert_allclose(true_areas(tmp_path), study.areas)


def test_force_replaces_a_study_without_leaving_its_runs(tmp_path):
    simulate(tmp_path, "--format", "both", "--samples", "3")
    refused = simulate(tmp_path, "--samples", "2")
    assert (refused.exit_code, "--force" in refused.stderr) == (1, True)
    simulate(tmp_path, "--samples", "2", "--force")
    assert sorted(path.name for path in tmp_path.rglob("sim_*")) == ["sim_01.cdf", "sim_02.cdf"]


def test_the_sample_data_is_what_its_readme_says(tmp_path):
    readme = (SAMPLE_DATA / "README.txt").read_text()
    command = next(line for line in readme.splitlines() if "flexp2 simulate" in line)
    assert simulate(tmp_path, *shlex.split(command)[4:]).exit_code == 0
    np.testing.assert_allclose(true_areas(SAMPLE_DATA), true_areas(tmp_path))
    assert "SIMULATED" in readme
    assert sum(path.stat().st_size for path in SAMPLE_DATA.rglob("*")) < 3e6
