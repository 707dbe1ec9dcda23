import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

SETTINGS = SimulationSettings(
    seed=1, samples=6, compounds=6, cluster_size=2, resolution=0.7, size_ratio=3, drift=4, mz_range=(35, 110)
)


@pytest.fixture(scope="session")
def truth():
    return simulate_study(SETTINGS)


@pytest.fixture(scope="session")
def write_runs():
    def write_runs(study, folder, run_format="andi", **changes):
        write_simulation(replace(study, **changes), folder, run_format, "", "")
        shutil.rmtree(folder / "truth")
        return folder

    return write_runs


@pytest.fixture(scope="session")
def runs(truth, write_runs, tmp_path_factory):
    return write_runs(truth, tmp_path_factory.mktemp("runs"))


@pytest.fixture(scope="session")
def command():
    def command(*words, code=0):
        arguments = [*map(str, words), *["--no-plots"] * (words[0] == "run")]
        result = CliRunner().invoke(flexp2, arguments, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return command


@pytest.fixture(scope="session")
def finished(command, runs, tmp_path_factory):
    """A whole study. Tests that change it take `study`."""
    folder = tmp_path_factory.mktemp("finished")
    command("run", runs, "-o", folder)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")
