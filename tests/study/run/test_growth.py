"""A study grows and is learnt again, and what was built on it stays."""

import csv
import shutil

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.resolve import learn, measure
from tests.study.run.drawn_runs import FIRST, SECOND, THIRD, base_peaks, true_area, write_run

USUAL = [(620, 1, FIRST), (622, 1, SECOND), (665, 1, SECOND)]
NEW = (640, 1, THIRD)


@pytest.fixture(scope="module")
def begun(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("begun")
    for k in range(6):
        write_run(folder / "runs", k, USUAL)
    command("run", folder / "runs", "-o", folder / "study")
    return folder


@pytest.fixture
def folder(begun, tmp_path):
    return shutil.copytree(begun, tmp_path / "lab")


@pytest.fixture
def run(command, folder):
    def run(*options):
        command("run", folder / "runs", "-o", folder / "study", *options)
        return load_result(folder / "study")

    return run


def test_more_runs_add_what_is_new_in_them_and_leave_the_rest(run, folder):
    before = load_result(folder / "study")
    write_run(folder / "runs", 6, [*USUAL, NEW])
    table = run()
    assert base_peaks(table) == [57, 91, 105, 91] and tuple(np.delete(table.ids, 2)) == before.ids
    np.testing.assert_allclose(np.delete(table.areas[:6], 2, axis=1), before.areas, rtol=0.002)
    assert table.below_detection[:, 2].tolist() == [True] * 6 + [False]
    assert table.areas[6, 2] == pytest.approx(true_area(6, THIRD), rel=0.02)


def test_names_and_calibrations_stay(command, run, folder):
    levels = [f"s{k},standard,{3 + k}" for k in range(6)]
    (folder / "sheet.csv").write_text("\n".join(["sample,type,concentration", *levels]))
    (folder / "compounds.csv").write_text("name,retention_time,ion\noctane,10.33,57\n")
    (folder / "one.msp").write_text("Name: octane\nNum Peaks: 3\n57 999\n71 600\n85 300\n")
    command("identify", folder / "study", "--library", folder / "one.msp")
    command("quantify", folder / "study", "--samples", folder / "sheet.csv", "--compounds", folder / "compounds.csv")
    write_run(folder / "runs", 8, [*USUAL, NEW])
    (folder / "runs" / "s5.cdf").rename(folder / "runs" / "top.cdf")
    table = run()
    assert table.matches.names[0] == "octane" and table.quantification.curves[0].standards == 6
    with (folder / "study" / "concentrations.csv").open(encoding="utf-8-sig") as file:
        (row,) = (row for row in csv.DictReader(file) if row["sample"] == "s8")
    assert float(row["concentration"]) == pytest.approx(5, rel=0.02)


def test_force_gives_a_compound_its_old_id_though_its_time_has_moved(run, folder):
    before = load_result(folder / "study")
    for k in range(6, 14):
        write_run(folder / "runs", k, [(apex + 3, width, ions) for apex, width, ions in USUAL])
    table = run("--force")
    assert table.ids == before.ids and (table.retention_times > before.retention_times + 0.03).all()


def test_an_id_never_comes_to_mean_another_compound(run, folder):
    before, other = load_result(folder / "study"), {91: 1.0, 65: 0.9, 106: 0.9}
    for k in range(6):
        write_run(folder / "runs", k, [*USUAL[:2], (665, 1, other)])
    changed = run("--force")
    assert changed.ids[:2] == before.ids[:2] and changed.ids[2] == f"{before.ids[2]}_2"
    for k in range(6):
        write_run(folder / "runs", k, USUAL)
    assert run("--force").ids == before.ids


@pytest.mark.parametrize("options", [(), ("--force",)])
def test_a_nightly_apply_goes_on_and_keeps_its_earlier_rows(command, run, folder, options):
    words = "apply", folder / "study", folder / "tonight", "-o", folder / "nightly"
    write_run(folder / "tonight", 20, USUAL)
    command(*words)
    before = load_result(folder / "nightly")
    (folder / "tonight" / "s20.cdf").unlink()
    write_run(folder / "runs", 6, [*USUAL, NEW])
    run(*options)
    write_run(folder / "tonight", 21, [*USUAL, NEW])
    command(*words)
    table = load_result(folder / "nightly")
    assert table.samples == ("s20", "s21")
    np.testing.assert_array_equal(table.areas[0], np.insert(before.areas[0], 2, np.nan))
    assert table.areas[1, 2] == pytest.approx(true_area(21, THIRD), rel=0.02)


def test_apply_follows_a_larger_drift_when_told_to(command, folder):
    command("run", folder / "runs", "-o", folder / "study", "--max-drift", 4)
    write_run(folder / "tonight", 0, [(apex + 14, width, ions) for apex, width, ions in USUAL])
    for limit, is_followed in ((4, False), (20, True)):
        command("apply", folder / "study", folder / "tonight", "-o", folder / "nightly", "--max-drift", limit)
        table = load_result(folder / "nightly")
        assert (table.areas[0, 0] == pytest.approx(true_area(0, FIRST), rel=0.02)) == is_followed
        assert table.sample_flags[0]


def test_a_compound_of_an_odd_run_keeps_its_one_row_when_other_runs_get_it(run, folder):
    write_run(folder / "runs", 6, [NEW])
    before = run()
    write_run(folder / "runs", 7, [*USUAL, NEW])
    table = run()
    assert table.ids == before.ids and np.isnan(before.areas[0, 2])
    np.testing.assert_allclose(table.areas[6:, 2], [true_area(k, THIRD) for k in (6, 7)], rtol=0.02)


@pytest.mark.parametrize(("module", "step"), [(measure, "measure_runs"), (learn, "learn_window")])
def test_work_that_failed_on_a_new_run_is_told_and_tried_again(command, run, folder, module, step):
    write_run(folder / "runs", 6, [*USUAL, NEW])
    work = getattr(module, step)

    def failing(given, *rest):
        if "s6" in getattr(given, "slices", given).samples:
            raise MemoryError
        return work(given, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, step, failing)
        assert "Out of memory" in command("run", folder / "runs", "-o", folder / "study", code=3).stderr
    assert run().areas[6, 2] == pytest.approx(true_area(6, THIRD), rel=0.02)


def test_a_range_passes_over_the_rows_outside_it(run, folder, tmp_path):
    given = shutil.copy(folder / "study" / "intervals.csv", tmp_path / "given.csv")
    table = run("--intervals", given, "--from", 11)
    assert base_peaks(table) == [91] and len(table.intervals) == 1


def test_a_damaged_table_is_learnt_afresh_with_a_warning(run, folder):
    (folder / "study" / "peaks.h5").write_bytes(b"half")
    assert any("learnt afresh" in line for line in run().warnings)
