import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.cli.console import print_model_table
from flexp2_cli.outputs.common.unexplained import Place, places_of, unexplained_line
from flexp2_cli.outputs.plots import draw_plots, plots_of
from flexp2_cli.outputs.results import read_result, redraw_result, write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings
from flexp2_cli.records.survey import Drift
from flexp2_cli.records.unexplained import Unexplained
from tests.made_up_results import crowded_model, made_up_model, made_up_study, with_unexplained

NO_PLOTS = OutputSettings(plots=False)
HEADER = "sample,retention_time,main_ions,height,reason"
PEAK = Unexplained("=sim_01", 10.123456, "281 73", 52000.0, "too few scans")
MODEL = made_up_model()


@pytest.mark.parametrize("is_study", [False, True])
@pytest.mark.parametrize(
    ("peaks", "lines"),
    [(None, None), ((), [HEADER]), ((PEAK,), [HEADER, "'=sim_01,10.1235,281 73,52000,too few scans"])],
)
def test_the_files_tell_never_searched_from_none_and_some(tmp_path, is_study, peaks, lines):
    result, write = (made_up_study(tmp_path), write_study_result) if is_study else (MODEL, write_fit_result)
    table = tmp_path / "unexplained.csv"
    table.write_text("from an older result")
    write(replace(result, unexplained=peaks), tmp_path, NO_PLOTS)
    assert read_result(tmp_path).unexplained == peaks
    assert (table.read_text().splitlines() if table.exists() else None) == lines
    with zipfile.ZipFile(tmp_path / "peaks.xlsx") as workbook:
        assert (b"Unexplained" in workbook.read("xl/workbook.xml")) == bool(peaks)


def test_a_missing_table_is_restored(tmp_path):
    write_fit_result(replace(MODEL, unexplained=(PEAK,)), tmp_path, NO_PLOTS)
    (tmp_path / "unexplained.csv").unlink()
    assert "unexplained.csv" in redraw_result(read_result(tmp_path), tmp_path, NO_PLOTS)


def test_a_place_is_one_ion_at_one_time_once_drift_is_allowed_for(tmp_path):
    table = made_up_study(tmp_path, samples=2)
    first, late = table.samples
    drifts = tuple(Drift(np.zeros(1), np.array([seconds]), 1.0) for seconds in (0.0, 12.0))
    peaks = (
        Unexplained(first, 10.0, "281 73", 1e3, "weak"),
        Unexplained(late, 10.2, "281 207", 5e3, "tall"),
        Unexplained(first, 10.0, "45", 2e3, "other ion"),
        Unexplained(first, 10.2, "281", 3e3, "other time"),
    )
    assert places_of(replace(table, drifts=drifts, unexplained=peaks)) == [
        Place(10.0, "281 207", 2, 5e3, "tall", late),
        Place(10.0, "45", 1, 2e3, "other ion", first),
        Place(10.2, "281", 1, 3e3, "other time", first),
    ]


@given(st.lists(st.tuples(st.floats(10, 10.5), st.sampled_from(["73", "73 45", "45", ""]), st.floats(1, 1e9))))
def test_every_peak_belongs_to_one_place(rows):
    peaks = tuple(Unexplained(f"s{k}", *row, "") for k, row in enumerate(rows))
    assert sum(place.samples for place in places_of(replace(MODEL, unexplained=peaks))) == len(peaks)


def test_the_terminal_gets_a_line_only_when_there_are_any(capsys):
    assert unexplained_line(MODEL) == unexplained_line(replace(MODEL, unexplained=())) == ""
    print_model_table(replace(MODEL, unexplained=(PEAK,)))
    assert "1 unexplained peak at 1 place, the tallest at 10.12 min (m/z 281 73)" in capsys.readouterr().out


def test_plots_show_unexplained_peaks_and_missing_measures(tmp_path):
    draw_plots(plots_of(with_unexplained(made_up_study(tmp_path), 1), tmp_path, "svg"))
    assert "unexplained at 1 place" in (tmp_path / "compounds.svg").read_text(encoding="utf-8")
    draw_plots(plots_of(crowded_model(14), tmp_path, "svg"))
    assert "Not measured" in (tmp_path / "rank.svg").read_text(encoding="utf-8")
