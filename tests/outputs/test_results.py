import os
from xml.etree import ElementTree

import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.results import check_destination, write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings
from tests.made_up_results import made_up_model, made_up_study, named, with_sample_names

NO_PLOTS = OutputSettings(plots=False)
ALWAYS = {"model.h5", "peaks.csv", "peaks.xlsx", "measurements.csv", "spectra.msp", "report.html"}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_an_existing_result_needs_force(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    check_destination(tmp_path, force=False)
    write_fit_result(made_up_model(), tmp_path, NO_PLOTS)
    with pytest.raises(Flexp2Error, match="--force"):
        check_destination(tmp_path, force=False)
    check_destination(tmp_path, force=True)


def test_the_check_creates_nothing_and_refuses_a_file(tmp_path):
    check_destination(tmp_path / "new" / "deeper", force=False)
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").write_text("")
    with pytest.raises(Flexp2Error, match="is a file"):
        check_destination(tmp_path / "file" / "out", force=True)


def test_a_new_result_leaves_nothing_of_the_old_but_keeps_the_users_files(tmp_path):
    for name in ("profiles.pdf", "rank.png", "matches.csv", "areas_by_sample.csv", "notes.txt"):
        (tmp_path / name).write_text("old")
    write_fit_result(made_up_model(), tmp_path, NO_PLOTS)
    assert {path.name for path in tmp_path.iterdir()} == ALWAYS | {"notes.txt"}


def test_one_interval_never_replaces_a_study(tmp_path):
    write_study_result(made_up_study(tmp_path), tmp_path, NO_PLOTS)
    before = contents(tmp_path)
    with pytest.raises(Flexp2Error, match="whole study"):
        write_fit_result(made_up_model(), tmp_path, NO_PLOTS)
    assert contents(tmp_path) == before


def test_plots_of_an_interval_go_when_it_is_refitted(tmp_path):
    table = made_up_study(tmp_path)
    outdated, current = (tmp_path / "intervals" / name / "profiles.png" for name in ("i1", "i2"))
    outdated.touch()
    current.touch()
    os.utime(outdated, (1e9, 1e9))
    write_study_result(table, tmp_path, NO_PLOTS)
    assert (outdated.exists(), current.exists()) == (False, True)


def test_the_same_result_gives_the_same_bytes(tmp_path):
    for name in "ab":
        write_fit_result(made_up_model(), tmp_path / name, NO_PLOTS)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.filterwarnings("error")
def test_names_are_plotted_as_they_are_written(tmp_path):
    model = named(with_sample_names(made_up_model(), r"$\nonsense$ 酒"), ["$x^$ <b>"], tmp_path)
    write_fit_result(model, tmp_path, OutputSettings(plot_format="svg"))

    def texts(plot):
        return "\n".join(ElementTree.parse(tmp_path / f"{plot}.svg").getroot().itertext())

    assert r"$\nonsense$ 酒" in texts("diagnostics")
    assert "$x^$ <b>" in texts("profiles")
    assert "C3, cut-off" in texts("profiles")
    assert f"{model.trust.selective_ions[0]:g}" in texts("spectra").split()
    assert "only noise is left" in texts("rank")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("samples", "kinds", "suffix", "start"), [(1, (), "png", b"\x89PNG"), (200, ("peak",), "pdf", b"%PDF")]
)
def test_plots_are_drawn_for_the_smallest_and_the_largest_models(tmp_path, samples, kinds, suffix, start):
    write_fit_result(made_up_model(samples, kinds), tmp_path, OutputSettings(plot_format=suffix))
    plots = {name for name, content in contents(tmp_path).items() if content.startswith(start)}
    assert plots == {f"{name}.{suffix}" for name in ("profiles", "spectra", "diagnostics", "rank")}


@pytest.mark.filterwarnings("error")
def test_a_study_is_plotted_with_its_compounds(tmp_path):
    write_study_result(made_up_study(tmp_path), tmp_path, OutputSettings(plot_format="svg"))
    texts = set(ElementTree.parse(tmp_path / "compounds.svg").getroot().itertext())
    assert {"P2", "2 good", "1 poor"} <= texts
