"""A study goes on until every clear peak is in the table, and lists what is not."""

import csv

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.shared import one_run
from tests.study.run.drawn_runs import FIRST, MZ, SECOND, THIRD, TIMES, base_peaks, true_area, write_run


@pytest.fixture
def study_of(command, tmp_path):
    """`peaks(k)` gives those of run k, and `scans(k)` those that it recorded."""

    def study_of(peaks, *options, measured=True, runs=6, scans=lambda k: slice(None), out="out"):
        for k in range(runs):
            write_run(tmp_path / "runs", k, peaks(k), measured, scans(k))
        result = command("run", tmp_path / "runs", "-o", tmp_path / out, *options)
        assert "widen" not in result.output.lower()
        return load_result(tmp_path / out)

    return study_of


def test_runs_without_a_threshold_get_no_interval_of_baseline(study_of):
    table = study_of(lambda k: [(620, 1, FIRST), (665, 1, SECOND)])
    assert base_peaks(table) == [57, 91] and len(table.intervals) == 2 and not table.unexplained


def test_a_peak_in_one_run_and_a_broad_one_are_found(study_of):
    table = study_of(lambda k: [(615, 1, FIRST), (660, 5, SECOND)] + [(630, 1, {105: 0.1, 77: 0.05})] * (k == 2))
    assert base_peaks(table) == [57, 105, 91] and set(table.kinds) == {"peak"}
    assert table.areas[0, 2] == pytest.approx(1e5 * 1.8 * 5 * np.sqrt(2 * np.pi), rel=0.05)


def test_a_peak_cut_by_the_end_of_the_runs_is_listed_as_such(study_of):
    table = study_of(lambda k: [(620, 1, FIRST), (689, 1, SECOND)])
    assert base_peaks(table) == [57, 91] and table.kinds[1] == "cut-off" and "runs end" in table.grade_reasons[1]


def test_a_peak_cut_by_a_change_of_sim_ions_is_listed_once(study_of):
    measured = np.where(TIMES[:, None] < 645, np.isin(MZ, [57, 71, 85]), np.isin(MZ, [85, 91, 92, 122]))
    table = study_of(lambda k: [(620, 1, FIRST), (644, 1, FIRST), (670, 1, SECOND)], measured=measured)
    assert base_peaks(table) == [57, 57, 91] and "SIM ions change" in table.grade_reasons[1]


def test_a_peak_that_wanders_is_measured_in_every_run(study_of):
    table = study_of(lambda k: [(610, 1, FIRST), (680, 1, FIRST), (630 + 4 * k, 1, SECOND)])
    rows = np.equal(base_peaks(table), 91)
    np.testing.assert_allclose(table.heights[:, rows].max(1), 1.8e5 * (1 + np.arange(6) / 3), rtol=0.05)
    assert rows.sum() == 1 or "good" not in np.array(table.grades)[rows]


def test_a_peak_outside_the_given_intervals_is_listed_as_unexplained(study_of, tmp_path):
    write_intervals([Interval(10.2, 10.5)], tmp_path / "one.csv")
    table = study_of(lambda k: [(620, 1, FIRST), (665, 1, SECOND)], "--intervals", tmp_path / "one.csv")
    with (tmp_path / "out" / "unexplained.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert base_peaks(table) == [57]
    assert [(row["sample"], row["main_ions"]) for row in rows] == [(f"s{k}", "91 92 122") for k in range(6)]


def test_a_faint_peak_under_another_in_one_run_of_many_is_found(study_of):
    faint = {mz: 0.02 * share for mz, share in THIRD.items()}
    table = study_of(lambda k: [(620, 1, FIRST)] + [(621, 1, faint)] * (k == 17), runs=30)
    assert base_peaks(table) == [57, 105] and np.flatnonzero(~table.below_detection[:, 1]).size == 1
    assert table.areas[table.samples.index("s17"), 1] == pytest.approx(true_area(17, faint), rel=0.1)


def test_two_separated_peaks_with_one_spectrum_stay_two(study_of):
    table = study_of(lambda k: [(620, 1, FIRST), (626, 1, {mz: share * (1 + k % 2) for mz, share in FIRST.items()})])
    areas = np.array([true_area(k, FIRST) for k in range(6)])
    np.testing.assert_allclose(table.areas, np.column_stack([areas, areas * (1 + np.arange(6) % 2)]), rtol=0.03)


def test_a_broad_peak_under_several_intervals_is_counted_once(study_of, tmp_path):
    write_intervals([Interval(start, round(start + 0.2, 1)) for start in (10.4, 10.6, 10.8)], tmp_path / "some.csv")
    table = study_of(lambda k: [(642, 5, SECOND), (633, 1, FIRST)], "--intervals", tmp_path / "some.csv")
    assert base_peaks(table) == [57, 91]
    np.testing.assert_allclose(table.areas[:, 1], [true_area(k, SECOND, 5) for k in range(6)], rtol=0.03)


def test_an_odd_run_is_flagged_and_changes_no_other(study_of):
    usual = [(620, 1, FIRST), (622, 1, SECOND), (665, 1, SECOND)]
    before = study_of(lambda k: usual, out="before")
    table = study_of(lambda k: usual if k < 6 else [(619, 4, THIRD), (660, 3, {64: 5.0, 128: 2.0})], runs=7)
    assert ["unlike the other runs" in flag for flag in table.sample_flags] == [False] * 6 + [True]
    np.testing.assert_allclose(table.areas[:6, [table.ids.index(one) for one in before.ids]], before.areas, rtol=0.005)
    assert {105, 64} < set(base_peaks(table))


def test_a_pause_empties_only_the_peak_in_it(study_of):
    paused = (TIMES < 627) | (TIMES > 630)
    table = study_of(lambda k: [(620, 1, FIRST), (628, 1, SECOND)], scans=lambda k: paused if k == 2 else slice(None))
    assert np.argwhere(np.isnan(table.areas)).tolist() == [[2, 1]]
    assert table.areas[2, 0] == pytest.approx(true_area(2, FIRST), rel=0.02)


def test_a_group_of_sim_ions_with_a_few_scans_fails_nothing(study_of):
    measured = np.where(np.abs(TIMES[:, None] - 645) < 0.7, np.isin(MZ, [91, 92]), np.isin(MZ, [57, 71, 85]))
    table = study_of(lambda k: [(620, 1, FIRST), (645, 0.3, SECOND), (670, 1, FIRST)], measured=measured)
    assert not any(one.failure for one in table.intervals) and base_peaks(table).count(57) == 2


def test_from_and_to_list_the_peaks_whose_apex_lies_between_them_whole(study_of):
    peaks = [(615, 1, FIRST), (631, 1, SECOND), (661, 1, THIRD)]
    table = study_of(lambda k: peaks, "--from", 10.5, "--to", 11)
    assert base_peaks(table) == [91] and not table.unexplained
    np.testing.assert_allclose(table.areas[:, 0], [true_area(k, SECOND) for k in range(6)], rtol=0.02)


def test_a_long_run_is_measured_in_sections_to_the_same_areas(study_of, monkeypatch):
    peaks = [(apex, 1, (FIRST, SECOND, THIRD)[apex % 3]) for apex in (620, 628, 630, 659, 661)]
    whole = study_of(lambda k: peaks, out="whole")
    monkeypatch.setattr(one_run, "_MOST_CELLS", len(TIMES) * len(MZ) // 2)
    table = study_of(lambda k: peaks)
    assert table.ids == whole.ids and not np.array_equal(table.areas, whole.areas)
    np.testing.assert_allclose(table.areas, whole.areas, rtol=0.005)


def test_targets_far_apart_are_measured_in_one_fit(study_of, tmp_path, monkeypatch):
    peaks, counts = [(608, 0.5, FIRST), (645, 0.5, THIRD), (682, 0.5, SECOND)], set()
    (tmp_path / "two.csv").write_text(f"name,retention_time,ion\na,{608 / 60},57\nb,{682 / 60},91\n")
    cut = one_run.slices_of
    monkeypatch.setattr(one_run, "slices_of", lambda pieces, *more: counts.add(len(pieces)) or cut(pieces, *more))
    table = study_of(lambda k: peaks, "--compounds", tmp_path / "two.csv", "--targets-only")
    assert base_peaks(table) == [57, 91] and counts == {2}
    truth = [[true_area(k, ions, 0.5) for ions in (FIRST, SECOND)] for k in range(6)]
    np.testing.assert_allclose(table.areas, truth, rtol=0.02)


def test_a_pause_that_the_method_has_in_every_run_is_told_once(study_of):
    table = study_of(lambda k: [(620, 1, FIRST)], scans=lambda k: np.abs(TIMES - 640 - 0.3 * k) > 1.5)
    assert sum("Scans are missing" in line for line in table.warnings) == 1 and not any(table.sample_flags)
