import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from filelock import FileLock

from flexp2_cli.outputs.stored.hdf5 import read_model, read_peak_table
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.resolve import measure
from flexp2_cli.study.apply import pipeline as applying


@pytest.fixture
def tonight(tmp_path):
    (tmp_path / "tonight").mkdir()
    return tmp_path / "tonight"


@pytest.fixture
def apply(command, finished, tonight, tmp_path):
    def apply(*options, result=finished, folder=tonight, code=0):
        command("apply", result, folder, "-o", tmp_path / "out", *options, code=code)
        added = json.loads((tmp_path / "out" / "summary.json").read_text()).get("samples_added")
        return read_peak_table(tmp_path / "out" / "peaks.h5"), added

    return apply


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_single_run_gets_the_stored_ids_and_its_true_areas(apply, runs, tonight, study, truth):
    shutil.rmtree(study / "cache")
    before = contents(study)
    shutil.copy(runs / "sim_02.cdf", tonight)
    table, _ = apply(result=study)
    assert table.ids == read_peak_table(study / "peaks.h5").ids
    assert table.areas[0] == pytest.approx(truth.areas[1], rel=0.05)
    assert table.sample_flags == ("",)
    assert contents(study) == before


def test_a_growing_folder_ends_with_the_table_of_one_go(apply, runs, tonight, real_workers):
    shutil.copy(runs / "sim_05.cdf", tonight)
    apply()
    for name in ("sim_01.cdf", "sim_06.cdf"):
        shutil.copy(runs / name, tonight)
    grown, added = apply()
    assert (added, apply()[1]) == (["sim_01", "sim_06"], [])
    np.testing.assert_allclose(grown.areas, apply("--force")[0].areas, rtol=1e-6)


def test_a_changed_file_is_redone_and_an_archived_one_is_kept(apply, runs, tonight, truth):
    for name in ("a.cdf", "b.cdf"):
        shutil.copy(runs / "sim_01.cdf", tonight / name)
    apply()
    (tonight / "a.cdf").unlink()
    shutil.copy(runs / "sim_04.cdf", tonight / "b.cdf")
    table, added = apply()
    assert (table.samples, added) == (("a", "b"), ["b"])
    assert table.areas == pytest.approx(truth.areas[[0, 3]], rel=0.05)


def test_the_same_name_from_another_folder_does_not_replace_a_sample(apply, runs, tonight, tmp_path):
    shutil.copy(runs / "sim_01.cdf", tonight / "qc.cdf")
    apply()
    (tmp_path / "tuesday").mkdir()
    shutil.copy(runs / "sim_02.cdf", tmp_path / "tuesday" / "qc.cdf")
    assert apply(folder=tmp_path / "tuesday")[0].samples == ("qc", "tuesday/qc")
    table, added = apply(folder=tonight.rename(tmp_path / "archive"))
    assert (table.samples, added) == (("qc", "tuesday/qc"), [])


@pytest.mark.parametrize("run_format", ["andi", "csv"])
def test_a_file_that_is_still_being_copied_is_left_for_next_time(
    apply, truth, write_runs, tonight, tmp_path, run_format
):
    first, second, *_ = sorted(write_runs(truth, tmp_path / "all", run_format).glob("sim_*"))
    shutil.copy(first, tonight)
    content = second.read_bytes()
    (tonight / second.name).write_bytes(content[: content.index(b"\n", len(content) // 2) + 1])
    assert apply(code=3)[0].samples == ("sim_01",)
    shutil.copy(second, tonight)
    assert apply()[1] == ["sim_02"]


def test_an_old_aborted_run_gets_the_compounds_that_it_reached(apply, truth, write_runs, tonight):
    scans = int(np.searchsorted(truth.times[0], 60 * truth.intervals[0, 1]))
    write_runs(truth, tonight, samples=("aborted",), times=truth.times[:1, :scans], counts=truth.counts[:1, :scans])
    os.utime(tonight / "aborted.cdf", (1e9, 1e9))
    table, _ = apply()
    assert table.areas[0, :2] == pytest.approx(truth.areas[0, :2], rel=0.05)
    assert np.isnan(table.areas[0, -1])
    assert "not recorded" in table.sample_flags[0]


def test_an_unknown_compound_and_a_large_drift_are_flagged(apply, truth, write_runs, tonight):
    counts, times = np.repeat(truth.counts[:1], 3, axis=0), np.repeat(truth.times[:1], 3, axis=0)
    apex = np.searchsorted(times[0], 60 * truth.apex_times[0, 0])
    stranger = np.random.default_rng(0).dirichlet(np.full(len(truth.mz), 0.1))
    profile = np.exp(-(((np.arange(times.shape[1]) - apex - 3) / 3) ** 2) / 2)
    counts[1] += np.rint(0.1 * counts[0, apex].sum() * np.outer(profile, stranger))
    times[2] += 15
    table, _ = apply(folder=write_runs(truth, tonight, samples=("a", "b", "c"), times=times, counts=counts))
    assert table.sample_flags[0] == ""
    assert "unknown compound" in table.sample_flags[1]
    assert "drift out of range" in table.sample_flags[2]
    assert table.areas[2] == pytest.approx(table.areas[0], rel=0.01)


def test_a_fit_is_applied_with_its_own_channels_ids_and_names(apply, command, runs, truth, finished, tmp_path):
    interval = "{}:{}".format(*truth.intervals[0])
    options = "--interval", interval, "--exclude-mz", 57, "--library", finished / "spectra.msp", "--no-plots"
    command("fit", runs, *options, "-o", tmp_path / "fit")
    model = read_model(tmp_path / "fit" / "model.h5")
    peaks = [r for r, kind in enumerate(model.kinds) if kind == "peak"]
    table, _ = apply(result=tmp_path / "fit", folder=runs)
    assert table.ids == tuple(f"C{r + 1}" for r in peaks)
    assert table.matches.names == tuple(model.matches.names[r] for r in peaks)
    assert table.areas == pytest.approx(model.areas[:, peaks], rel=0.03)
    assert table.chromatogram.mean() == pytest.approx(np.nanmean(model.diagnostics.total_current), rel=0.1)


def test_a_table_is_not_extended_with_another_study_nor_while_it_is_locked(
    apply, command, runs, tonight, study, tmp_path
):
    shutil.copy(runs / "sim_01.cdf", tonight)
    apply(result=study)
    words = "apply", study, tonight, "-o", tmp_path / "out"
    with FileLock(tmp_path / "out" / ".flexp2.lock"):
        assert "already running" in command(*words, code=1).stderr
    command("run", *sorted(runs.glob("*.cdf"))[:4], "-o", tmp_path / "other")
    assert "cannot be extended" in command("apply", tmp_path / "other", *words[2:], code=1).stderr
    assert "never changed" in command("apply", study, tonight, "-o", study, "--force", code=1).stderr


def test_the_report_of_an_applied_table_can_be_drawn_again(apply, command, runs, tonight, tmp_path):
    shutil.copy(runs / "sim_01.cdf", tonight)
    apply()
    (tmp_path / "out" / "report.html").unlink()
    command("report", tmp_path / "out")
    assert "sim_01" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("force", "code"), [([], 3), (["--force"], 1)])
def test_a_wrong_option_does_not_empty_the_table(command, finished, truth, write_runs, tmp_path, force, code):
    tables, out = write_runs(truth, tmp_path / "tables", "csv"), tmp_path / "out"
    command("apply", finished, tables / "sim_01.csv", "-o", out)
    before = (out / "peaks.csv").read_bytes()
    command("apply", finished, tables / "sim_01.csv", "-o", out, "--layout", "long", *force, code=code)
    assert (out / "peaks.csv").read_bytes() == before


def test_a_run_that_breaks_the_fit_costs_only_its_own_row(apply, runs, tonight, monkeypatch):
    working = measure.measure_runs
    monkeypatch.setattr(
        measure, "measure_runs", lambda slices, *more: working(None if "b" in slices.samples else slices, *more)
    )
    for name in ("a.cdf", "b.cdf"):
        shutil.copy(runs / "sim_01.cdf", tonight / name)
    table, _ = apply(code=3)
    assert table.samples == ("a",)
    assert "b.cdf" in table.skipped[0]


def test_a_bad_fit_is_marked_also_without_an_unknown_compound(apply, runs, tonight, monkeypatch):
    working = measure.measure_runs
    monkeypatch.setattr(
        measure, "measure_runs", lambda *given: [replace(one, misfits=one.misfits + 9) for one in working(*given)]
    )
    shutil.copy(runs / "sim_01.cdf", tonight)
    table, _ = apply()
    assert table.poor_fit.all()
    assert not table.unknown_compound.any()


def test_unexplained_peaks_stay_with_their_sample_until_it_changes(
    command, finished, runs, tonight, tmp_path, monkeypatch
):
    working, out = applying.measure, tmp_path / "out"

    def night(reason):
        def measure_and_find(*arguments):
            rows = working(*arguments)
            return {
                name: replace(row, unexplained=[Unexplained(name, 10.1, "281", 9e3, reason)])
                for name, row in rows.items()
            }

        monkeypatch.setattr(applying, "measure", measure_and_find)
        printed = command("apply", finished, tonight, "-o", out).stdout
        return printed, [(peak.sample, peak.reason) for peak in read_peak_table(out / "peaks.h5").unexplained]

    for name in ("sim_01.cdf", "sim_02.cdf"):
        shutil.copy(runs / name, tonight)
    night("first")
    shutil.copy(runs / "sim_03.cdf", tonight / "sim_02.cdf")
    printed, peaks = night("second")
    assert peaks == [("sim_01", "first"), ("sim_02", "second")] == night("third")[1]
    assert "2 unexplained peaks" in printed
    summary = json.loads((out / "summary.json").read_text())
    assert summary["unexplained_peaks"] == sum(place["samples"] for place in summary["unexplained"]) == 2
