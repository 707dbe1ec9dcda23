from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.results import write_study_result
from flexp2_cli.outputs.stored.hdf5 import write_model
from flexp2_cli.records.settings import OutputSettings
from tests.made_up_results import made_up_model, made_up_study, named


def report(*words):
    return CliRunner().invoke(flexp2, ["report", *map(str, words)])


def test_everything_is_drawn_again_from_the_model_alone(tmp_path):
    write_model(made_up_model(kinds=("peak",)), tmp_path / "model.h5")
    before = (tmp_path / "model.h5").read_bytes()
    assert report(tmp_path).exit_code == 0
    expected = {"profiles.png", "spectra.png", "diagnostics.png", "report.html", "peaks.csv", "spectra.msp"}
    assert expected <= {path.name for path in tmp_path.iterdir()}
    assert (tmp_path / "model.h5").read_bytes() == before


def test_a_study_gets_the_same_report_and_keeps_edited_tables(tmp_path):
    write_study_result(named(made_up_study(tmp_path), ["hexanol"], tmp_path), tmp_path, OutputSettings(plots=False))
    before = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    (tmp_path / "peaks.csv").write_text("edited")
    assert report(tmp_path / "peaks.h5", "--samples-as-rows").exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == before
    assert (tmp_path / "peaks.csv").read_text() == "edited"
    assert (tmp_path / "areas_by_sample.csv").exists()


def test_a_folder_without_a_readable_result_gets_one_message(tmp_path):
    assert "No model.h5 or peaks.h5" in report(tmp_path).stderr
    (tmp_path / "model.h5").write_text("not HDF5")
    result = report(tmp_path)
    assert (result.exit_code, "model.h5 is damaged" in result.stderr) == (1, True)
