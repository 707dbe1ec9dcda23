"""A study goes on until every clear peak is in the table, and lists what is not."""

import csv

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.records.survey import Interval
from tests.readers.runs.run_files import write_andi

TIMES, MZ = np.arange(600, 690, 0.3), np.arange(50.0, 130)
FIRST, SECOND = {57: 1.0, 71: 0.6, 85: 0.3}, {91: 1.0, 92: 0.5, 122: 0.3}


@pytest.fixture
def study_of(command, tmp_path):
    """`peaks(k)` gives the apex (seconds), width and ions of each peak in run k; `measured` says which cells exist."""

    def study_of(peaks, *options, measured=True):
        rng = np.random.default_rng(0)
        (tmp_path / "runs").mkdir()
        for k in range(6):
            clean = np.full((len(TIMES), len(MZ)), 300.0)
            for apex, width, ions in peaks(k):
                spectrum = [ions.get(int(mz), 0) for mz in MZ]
                clean += 1e5 * (1 + k / 3) * np.outer(np.exp(-(((TIMES - apex) / width) ** 2) / 2), spectrum)
            counts = rng.normal(clean, np.sqrt(900 + 5 * clean)) * measured
            write_andi(tmp_path / "runs" / f"s{k}.cdf", TIMES, [(MZ[scan > 0], scan[scan > 0]) for scan in counts])
        result = command("run", tmp_path / "runs", "-o", tmp_path / "out", *options)
        assert "widen" not in result.output.lower()
        return load_result(tmp_path / "out")

    return study_of


def base_peaks(table):
    return table.mz[table.spectra.argmax(0)].tolist()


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
