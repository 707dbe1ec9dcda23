import pytest

from flexp2_cli.outputs.plots import plots_of
from flexp2_cli.study.fit.assistants import Assistants
from tests.made_up_results import made_up_model

pytestmark = pytest.mark.usefixtures("real_workers")


def test_plots_are_the_same_whoever_draws_them(tmp_path):
    drawn = []
    for jobs in (1, 3):
        (folder := tmp_path / str(jobs)).mkdir()
        with Assistants(jobs, plots=True) as assistants:
            assistants.draw(plots_of(made_up_model(), folder, "png"))
        drawn.append({path.name: path.read_bytes() for path in folder.iterdir()})
    assert "profiles.png" in drawn[0] and drawn[0] == drawn[1]


def test_a_plot_that_an_assistant_cannot_write_fails_in_the_caller(tmp_path):
    with Assistants(2, plots=True) as assistants, pytest.raises(FileNotFoundError):
        assistants.draw(plots_of(made_up_model(), tmp_path / "missing", "svg")[:1])
