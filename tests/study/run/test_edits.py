"""An edit holds through a repeated run, more runs, --force and apply."""

import shutil

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.study.shared import measuring
from tests.study.run.drawn_runs import FIRST, SECOND, THIRD
from tests.study.run.told_studies import area_of, near, rows_of, write_mixture

OTHER, LAST = {63: 1.0, 110: 0.6}, {69: 1.0, 99: 0.5}
HEIGHTS = 1e5 * np.random.default_rng(0).lognormal(0, 0.4, (9, 5))


def write_sample(folder, k):
    """The pair at 640 s keeps one ratio, so only a person knows that it is two."""
    a, b, c, d, e = HEIGHTS[k]
    peaks = (612, a, FIRST), (625, b, OTHER), (640, c, SECOND), (642, 0.7 * c, SECOND), (660, d, THIRD), (664, e, LAST)
    write_mixture(folder / f"s{k}.cdf", peaks, k)


@pytest.fixture(scope="module")
def unedited(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("edits")
    for k in range(6):
        write_sample(folder / "runs", k)
    command("run", folder / "runs", "-o", folder / "out")
    return folder


@pytest.fixture
def folder(unedited, tmp_path):
    return shutil.copytree(unedited, tmp_path / "copy")


def write_edits(folder):
    table = load_result(folder / "out")
    first, other, pair, third, last = (table.ids[near(table, time, 1.2).item()] for time in (612, 625, 640.6, 660, 664))
    edits = f"{first},name,=nonane,seen\n{first},accept,,\n{other},reject,,\n{last},merge,{third},\n{pair},split,,\n"
    (folder / "out/edits.csv").write_text(f"peak,action,value,note\n{edits}")
    return first, third, pair


def check(result, runs, first, third, pair):
    table, heights = load_result(result), HEIGHTS[runs]
    assert table.ids == (first, pair, f"{pair}b", third)
    assert not table.unexplained and not any(one.problem for one in table.edits)
    (row,) = rows_of(result / "peaks.csv", peak=first)
    assert row["name"].endswith("=nonane") and "accept" in row["edited"]
    expected = area_of(heights[:, 3], THIRD) + area_of(heights[:, 4], LAST)
    np.testing.assert_allclose(table.areas[:, 3], expected, rtol=0.01)
    np.testing.assert_allclose(table.areas[:, 1:3], area_of(np.outer(heights[:, 2], [1, 0.7]), SECOND), rtol=0.08)


def test_each_kind_of_edit_lasts(command, folder):
    ids, words = write_edits(folder), ("run", folder / "runs", "-o", folder / "out")
    for _ in range(2):
        command(*words)
        check(folder / "out", slice(6), *ids)
    write_sample(folder / "runs", 6)
    command(*words)
    check(folder / "out", slice(7), *ids)
    command(*words, "--force")
    check(folder / "out", slice(7), *ids)
    write_sample(folder / "later", 7)
    command("apply", folder / "out", folder / "later", "-o", folder / "night")
    check(folder / "night", [7], *ids)


def test_the_nightly_table_goes_on(command, folder):
    write_sample(folder / "monday", 7)
    command("apply", folder / "out", folder / "monday", "-o", folder / "night")
    first, third, pair = write_edits(folder)
    command("run", folder / "runs", "-o", folder / "out")
    write_sample(folder / "tuesday", 8)
    command("apply", folder / "out", folder / "tuesday", "-o", folder / "night")
    table = load_result(folder / "night")
    assert table.ids == (first, pair, f"{pair}b", third)
    np.testing.assert_allclose(
        table.areas[:, 3], area_of(HEIGHTS[7:, 3], THIRD) + area_of(HEIGHTS[7:, 4], LAST), rtol=0.01
    )
    # Monday's area is that of both isomers, which must not pass for the first.
    assert np.isnan(table.areas[0, 2]) and "before the study" in table.sample_flags[0] and not table.sample_flags[1]


def test_an_edit_that_is_taken_away_leaves_no_trace(command, folder):
    before = load_result(folder / "out")
    write_edits(folder)
    command("run", folder / "runs", "-o", folder / "out")
    (folder / "out/edits.csv").unlink()
    command("run", folder / "runs", "-o", folder / "out")
    after = load_result(folder / "out")
    assert (after.ids, after.edits) == (before.ids, ())
    np.testing.assert_allclose(after.areas, before.areas, rtol=2e-3)


def test_an_edit_that_moves_no_peak_measures_nothing(command, folder, monkeypatch):
    before = load_result(folder / "out")
    (folder / "out/edits.csv").write_text(f"peak,action,value\n{before.ids[0]},name,x\n{before.ids[1]},reject,\n")
    monkeypatch.setattr(measuring, "RunToMeasure", None)
    command("run", folder / "runs", "-o", folder / "out")
    np.testing.assert_array_equal(load_result(folder / "out").areas, np.delete(before.areas, 1, axis=1))


def test_a_damaged_measurement_is_made_again(command, folder):
    before = load_result(folder / "out")
    for number, path in enumerate(sorted(folder.glob("out/cache/measured-*"))[:2]):
        content = path.read_bytes()
        path.write_bytes(content[:100] if number else content[:3000] + bytes(50) + content[3050:])
    (folder / "out/edits.csv").write_text(f"peak,action\n{before.ids[0]},accept\n")
    command("run", folder / "runs", "-o", folder / "out")
    np.testing.assert_allclose(load_result(folder / "out").areas, before.areas, rtol=2e-3)


def test_an_edit_that_does_not_fit_is_kept_and_told(command, folder):
    before = load_result(folder / "out")
    text = f"peak,action,value\nrt99.00_mz1,reject,\n{before.ids[0]},split,2\n"
    (folder / "out/edits.csv").write_text(text)
    said = " ".join(command("run", folder / "runs", "-o", folder / "out").output.split())
    assert "has no peak rt99.00_mz1" in said and "do not show 2 peaks" in said
    assert load_result(folder / "out").ids == before.ids and (folder / "out/edits.csv").read_text() == text


def test_a_mistake_in_the_file_changes_nothing(command, folder):
    before = (folder / "out/peaks.h5").read_bytes()
    (folder / "out/edits.csv").write_text("peak,action\nrt10.20_mz57,remove\n")
    assert "edits.csv" in command("run", folder / "runs", "-o", folder / "out", code=1).output
    assert (folder / "out/peaks.h5").read_bytes() == before
