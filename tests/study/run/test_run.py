import csv
import errno
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from flexp2_cli import version
from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.readers.tables.interval_list import read_intervals
from flexp2_cli.records.survey import Interval


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def table(folder):
    return read_peak_table(folder / "peaks.h5")


def area_errors(found, truth, compounds=slice(None)):
    return np.abs(found.areas - truth.areas[:, compounds]).sum(0) / truth.areas[:, compounds].sum(0)


@pytest.fixture
def first_cluster(truth, tmp_path):
    write_intervals([Interval(*truth.intervals[0].tolist())], tmp_path / "one.csv")
    return "--intervals", tmp_path / "one.csv"


def test_every_compound_appears_once_with_its_areas_and_recorded_times(finished, truth):
    found = table(finished)
    assert found.retention_times == pytest.approx(truth.retention_times, abs=0.01)
    assert found.apex_times == pytest.approx(truth.apex_times, abs=0.005)
    assert area_errors(found, truth).max() < 0.05
    for name in ("peaks.csv", "peaks.xlsx", "spectra.msp", "report.html", "intervals.csv", "run.log"):
        assert (finished / name).stat().st_size


def test_windows_follow_a_run_that_is_many_peak_widths_late(command, truth, write_runs, tmp_path, first_cluster):
    times = truth.times + 12.0 * (np.arange(len(truth.samples)) == 2)[:, None]
    command("run", write_runs(truth, tmp_path / "late", times=times), *first_cluster, "-o", tmp_path / "out")
    found = table(tmp_path / "out")
    assert found.areas[2] == pytest.approx(truth.areas[2, :2], rel=0.05)
    assert found.apex_times[2] == pytest.approx(truth.apex_times[2, :2] + 0.2, abs=0.005)


def test_a_compound_across_a_border_appears_once_and_whole(command, runs, truth, tmp_path):
    (start, end), border = truth.intervals[0].tolist(), round(float(truth.retention_times[1]), 3)
    write_intervals([Interval(start, border), Interval(border, end)], tmp_path / "split.csv")
    command("run", runs, "--intervals", tmp_path / "split.csv", "-o", tmp_path / "out")
    assert area_errors(table(tmp_path / "out"), truth, slice(2)).max() < 0.05


def test_an_unchanged_study_is_not_touched(command, runs, study):
    before = (study / "peaks.h5").stat().st_mtime_ns
    assert "Reading" not in command("run", runs, "-o", study).output
    assert (summary(study)["intervals_fitted"], (study / "peaks.h5").stat().st_mtime_ns) == (0, before)


def test_a_lost_table_or_model_is_made_again(command, runs, study, finished):
    (study / "peaks.csv").unlink()
    next(study.glob("intervals/*/model.h5")).write_bytes(b"damaged")
    command("run", runs, "-o", study)
    assert summary(study)["intervals_fitted"] == 1
    assert (study / "peaks.csv").read_bytes() == (finished / "peaks.csv").read_bytes()


def test_an_edited_rank_refits_one_interval_and_a_removed_row_leaves_nothing_behind(command, runs, study, finished):
    first, *others, removed = read_intervals(study / "intervals.csv")
    write_intervals([Interval(first.start, first.end, 2, "=mine"), *others], study / "intervals.csv")
    command("run", runs, "-o", study)
    before, after = table(finished), table(study)
    assert (summary(study)["intervals_fitted"], after.intervals[0].rank, after.intervals[0].name) == (1, 2, "=mine")
    kept = {id_ for id_, where in zip(before.ids, before.interval_ids, strict=True) if where == others[0].id}
    assert kept
    assert kept <= set(after.ids)
    assert removed.id not in after.interval_ids
    assert not (study / "intervals" / removed.id).exists()


def test_a_changed_file_is_the_only_one_read_again(command, runs, truth, write_runs, tmp_path, first_cluster):
    own = shutil.copytree(runs, tmp_path / "runs")
    command("run", own, *first_cluster, "-o", tmp_path / "out")
    shutil.copy(write_runs(truth, tmp_path / "double", counts=2 * truth.counts) / "sim_03.cdf", own)
    assert "Reading 1 of 6" in command("run", own, *first_cluster, "-o", tmp_path / "out").output
    assert table(tmp_path / "out").areas[2] == pytest.approx(2 * truth.areas[2, :2], rel=0.05)
    assert len(list(tmp_path.glob("out/cache/run-*"))) == 6


def test_another_option_another_version_or_force_refits(command, runs, tmp_path, first_cluster, monkeypatch):
    def fitted(*options):
        command("run", runs, *first_cluster, "-o", tmp_path / "out", *options)
        return summary(tmp_path / "out")["intervals_fitted"]

    assert [fitted(), fitted("--samples-as-rows"), fitted("--force"), fitted("--seed", 1)] == [1, 0, 1, 1]
    monkeypatch.setattr(version, "__version__", "99")
    assert fitted("--seed", 1) == 1


def test_a_failed_interval_is_listed_and_the_rest_is_done(command, runs, study, finished):
    write_intervals([*read_intervals(study / "intervals.csv"), Interval(90, 91)], study / "intervals.csv")
    for _ in range(2):
        assert "Interval 90.0000-91.0000" in command("run", runs, "-o", study, code=3).stderr
    assert (summary(study)["status"], table(study).ids) == ("incomplete", table(finished).ids)


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_when_every_interval_fails_the_old_result_stays(command, runs, study, force):
    def result_files():
        own = (file for file in study.rglob("*") if file.is_file() and "cache" not in file.parts)
        return {file: file.read_bytes() for file in own if file.name not in ("run.log", "summary.json")}

    before = result_files()
    write_intervals([Interval(90, 91), Interval(92, 93)], late := study.parent / "late.csv")
    result = command("run", runs, "-o", study, "--intervals", late, *force, code=1)
    assert "intervals failed, so no result was written" in result.stderr and "Done" not in result.output
    assert "--bin-width" in command("run", runs, "-o", study, "--bin-width", 0.001, *force, code=1).stderr
    assert result_files() == before


def test_paths_in_a_settings_file_may_hold_a_tilde_and_brackets(command, runs, tmp_path, first_cluster):
    shutil.copytree(runs, tmp_path / "May [1]" / "~runs")
    (tmp_path / "May [1]" / "lab.toml").write_text('inputs = ["~runs/*.cdf"]')
    command("run", "--config", tmp_path / "May [1]" / "lab.toml", "-o", tmp_path / "out", *first_cluster)
    command("run", "--config", tmp_path / "out" / "settings.toml", "-o", tmp_path / "again")
    assert (tmp_path / "again" / "peaks.csv").read_bytes() == (tmp_path / "out" / "peaks.csv").read_bytes()


def test_fit_respects_the_lock(command, runs, tmp_path):
    with FileLock(tmp_path / ".flexp2.lock"):
        assert "has locked it" in command("fit", runs, "--interval", "10:10.2", "-o", tmp_path, code=1).stderr


def test_a_bad_file_stops_the_run_unless_it_may_be_skipped(command, runs, tmp_path, first_cluster):
    (tmp_path / "cut.cdf").write_bytes((runs / "sim_01.cdf").read_bytes()[:5000])
    words = "run", runs, tmp_path / "cut.cdf", *first_cluster, "-o", tmp_path / "out"
    assert "--skip-bad" in command(*words, code=1).stderr
    assert not (tmp_path / "out").exists()
    assert "cut.cdf" in command(*words, "--skip-bad", code=3).stderr
    assert len(table(tmp_path / "out").samples) == 6


def test_what_an_aborted_run_never_recorded_is_empty_and_not_zero(command, runs, truth, write_runs, tmp_path):
    scans = int(np.searchsorted(truth.times[0], 60 * truth.intervals[0, 1]))
    short = {"samples": ("aborted",), "times": truth.times[:1, :scans], "counts": truth.counts[:1, :scans]}
    command("run", runs, write_runs(truth, tmp_path / "short", **short), "-o", tmp_path / "out")
    found = table(tmp_path / "out")
    assert found.areas[0, :2] == pytest.approx(truth.areas[0, :2], rel=0.05)
    assert np.isnan(found.areas[0, -1])
    assert "not recorded" in found.sample_flags[0]


def test_a_locked_folder_is_left_alone(command, runs, study, finished):
    with FileLock(study / ".flexp2.lock"):
        assert "already running" in command("run", runs, "-o", study, code=1).stderr
    assert summary(study) == summary(finished)


def test_another_commands_result_needs_force(command, runs, tmp_path):
    (tmp_path / "model.h5").touch()
    assert "--force" in command("run", runs, "-o", tmp_path, code=1).stderr


def test_saved_settings_repeat_the_run_and_the_command_line_wins(command, runs, tmp_path, first_cluster):
    (tmp_path / "lab.toml").write_text('intervals = "one.csv"\nseed = 4\nstarts = 9\nexclude_mz = [44, "50:52"]\n')
    options = "--starts", 3, "--mz", "40:100", "--no-refine", "--first-scan", "30s"
    command("run", runs, "--config", tmp_path / "lab.toml", *options, "-o", tmp_path / "a")
    saved = tomllib.loads((tmp_path / "a" / "settings.toml").read_text())
    assert (saved["seed"], saved["starts"], saved["refine"]) == (4, 3, False)
    command("run", "--config", tmp_path / "a" / "settings.toml", "-o", tmp_path / "b")
    first, second = table(tmp_path / "a"), table(tmp_path / "b")
    assert first.settings == second.settings
    assert first.settings["bin"]["exclude_mz"] == [44, 50, 51, 52]
    np.testing.assert_array_equal(first.areas, second.areas)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("strats = 3", "Did you mean starts"),
        ("starts = 2.5", "starts is wrong"),
        ("refine = 'no'", "true or false"),
        ("seed = [1]", "seed is wrong"),
        ('library = "D:\\my.msp"', "not valid TOML"),
    ],
)
def test_a_mistake_in_the_config_file_is_named(command, runs, tmp_path, line, message):
    (tmp_path / "lab.toml").write_text(line)
    assert message in command("run", runs, "--config", tmp_path / "lab.toml", "-o", tmp_path / "out", code=1).stderr


def test_a_library_names_the_compounds_without_refitting(command, runs, study, finished):
    command("run", runs, "-o", study, "--library", finished / "spectra.msp")
    assert all(table(study).matches.names)
    assert summary(study)["intervals_fitted"] == 0


def test_intervals_proposes_what_run_uses_and_replaces_no_list(command, runs, finished, tmp_path):
    command("intervals", runs, "-o", tmp_path / "list.csv")
    assert (tmp_path / "list.csv").read_bytes() == (finished / "intervals.csv").read_bytes()
    assert (tmp_path / "list.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in command("intervals", runs, "-o", tmp_path / "list.csv", code=1).stderr


def test_names_from_identify_stay_with_their_compounds(command, runs, study, finished):
    command("identify", study, "--library", finished / "spectra.msp")
    command("run", runs, "-o", study, "--samples-as-rows")
    assert all(table(study).matches.names)
    write_intervals(read_intervals(study / "intervals.csv")[1:], study / "intervals.csv")
    command("run", runs, "-o", study)
    assert 0 < len(table(study).ids) < len(table(finished).ids)
    assert table(study).matches.names == table(study).ids


def test_a_full_disk_does_not_pass_for_bad_files(command, runs, tmp_path, monkeypatch):
    def no_room(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", no_room)
    assert command("run", runs, "-o", tmp_path, "--skip-bad", code=1).stderr.count("the disk is full") == 1


def test_no_interval_spans_a_change_of_sim_ions(command, tmp_path):
    rng, scans = np.random.default_rng(0), np.arange(160)
    for k, drift in enumerate([-3, -1, 0, 2, 4]):
        lines = ["time_s,mz,intensity"]
        for part, apex, ions in [(scans[:80], 64, (50, 57, 71)), (scans[80:], 96, (91, 105, 122))]:
            peak = 1e4 * (k + 1) * np.exp(-(((part - apex - drift) / 3) ** 2) / 2)
            counts = rng.poisson(50 + np.outer(peak, [1, 0.5, 0.2]))
            lines += [f"{600 + part[i] / 4},{ions[j]},{count}" for (i, j), count in np.ndenumerate(counts)]
        (tmp_path / f"s{k}.csv").write_text("\n".join(lines) + "\n")
    command("run", tmp_path / "s*.csv", "-o", tmp_path / "out")
    found = table(tmp_path / "out")
    assert [id_.split("_")[1] for id_ in found.ids] == ["mz50", "mz91"]
    true_areas = 1e4 * 1.7 * 0.75 * np.sqrt(2 * np.pi) * np.arange(1, 6)
    assert found.areas == pytest.approx(np.transpose([true_areas] * 2), rel=0.03)
    assert found.intervals[0].end <= 620 / 60 <= found.intervals[1].start


def peak_rows(folder):
    return list(csv.DictReader((folder / "peaks.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize(("encoding", "warns"), [("utf-8-sig", False), ("utf-16", False), ("cp1251", True)])
def test_an_interval_name_reaches_the_table_or_its_code_page_is_warned_of(command, runs, study, encoding, warns):
    first = read_intervals(study / "intervals.csv")[0]
    (study / "intervals.csv").write_text(f"start,end,name\n{first.start},{first.end},эфиры\n", encoding)
    assert ("CSV UTF-8" in command("run", runs, "-o", study).stderr) == warns
    assert warns or {row["interval_name"] for row in peak_rows(study)} == {"эфиры"}
