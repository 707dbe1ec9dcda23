"""The rows of --compounds are measured in every run, and only they are reported under their names."""

import shutil

import numpy as np
import pytest

import flexp2_cli as flexp2
from tests.study.run.drawn_runs import FIRST, SECOND, THIRD
from tests.study.run.told_studies import area_of, rows_of, write_library, write_mixture

FAINT = dict.fromkeys(range(52, 128, 4), 1.0)
ABSENT, IMPOSTOR, REAL = {57: 1.0, 99: 0.7, 113: 0.4}, {63: 1.0, 80: 0.8}, {63: 1.0, 110: 0.6, 125: 0.5}
AMOUNTS, LABELLED = np.random.default_rng(0).lognormal(0, 0.4, (6, 3)), np.linspace(0, 0.9, 6)
TABLE = """name,retention_time,quantifier,qualifiers,spectrum
major,10.27,57,71 85,
absent,10.25,,,
faint,10.51,,,weak one
real,10.75,,,
labelled,11.16,,105 106 107 108,
"""


def pattern(k):
    return {105: 1 - LABELLED[k], 106: 0.1, 107: LABELLED[k], 108: 0.1 * LABELLED[k]}


def write_sample(path, k, more=()):
    at_its_time = (645, 5e4, IMPOSTOR if k == 2 else REAL)
    peaks = (615, 3e5 * AMOUNTS[k, 0], FIRST), (630, 30 * AMOUNTS[k, 1], FAINT), (657, 1e5, SECOND)
    write_mixture(path, [*peaks, at_its_time, (670, 1e5 * AMOUNTS[k, 2], pattern(k)), (682, 1e5, THIRD), *more], k)


@pytest.fixture(scope="module")
def folder(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    for k in range(6):
        write_sample(folder / "runs" / f"s{k}.cdf", k)
    (folder / "table.csv").write_text(TABLE)
    write_library(folder / "library.msp", {"weak one": FAINT, "absent": ABSENT, "real": REAL})
    command("run", folder / "runs", "-o", folder / "out", *told(folder))
    return folder


def told(folder):
    return "--compounds", folder / "table.csv", "--library", folder / "library.msp"


def cells(result, name, column="area"):
    values = [row[column] for row in rows_of(result / "concentrations.csv", compound=name)]
    return np.array(values, float) if column != "flags" else values


def test_a_target_is_measured_where_it_would_not_be_found(folder):
    table = flexp2.load_result(folder / "out")
    assert not (np.abs(table.learnt.times - 630) < 3).any()
    np.testing.assert_allclose(cells(folder / "out", "faint"), area_of(30 * AMOUNTS[:, 1], FAINT), rtol=0.5)
    assert {row["name"] for row in rows_of(folder / "out/peaks.csv")} >= {
        "major",
        "absent",
        "faint",
        "real",
        "labelled",
    }


def test_an_absent_target_takes_nothing_of_the_peak_at_its_time(folder):
    assert cells(folder / "out", "absent", "flags") == ["below_detection"] * 6
    assert (cells(folder / "out", "absent", "detection_limit_area") > cells(folder / "out", "absent")).all()
    np.testing.assert_allclose(cells(folder / "out", "major"), area_of(3e5 * AMOUNTS[:, 0], {57: 1}), rtol=0.01)


def test_a_peak_with_another_spectrum_is_not_the_target(folder):
    assert ["below_detection" in flags for flags in cells(folder / "out", "real", "flags")] == [
        k == 2 for k in range(6)
    ]


def test_a_labelled_compound_is_one_row_with_its_pattern(folder):
    table = flexp2.load_result(folder / "out")
    assert (np.abs(60 * table.retention_times - 670) < 3).sum() == 1
    for k in range(6):
        rows = rows_of(folder / "out/ion_areas.csv", compound="labelled", sample=f"s{k}")
        expected = 1e5 * AMOUNTS[k, 2] * np.sqrt(2 * np.pi) * np.array(list(pattern(k).values()))
        np.testing.assert_allclose([float(row["area"]) for row in rows], expected, atol=0.01 * expected.sum())


def test_a_later_run_may_hold_what_the_study_lacked(command, folder, tmp_path):
    write_sample(tmp_path / "later/n.cdf", 0, [(615.5, 4e4, ABSENT)])
    command("apply", folder / "out", tmp_path / "later", "-o", tmp_path / "night")
    assert cells(tmp_path / "night", "absent") == pytest.approx([area_of(4e4, ABSENT)], rel=0.05)
    assert len(rows_of(tmp_path / "night/ion_areas.csv", compound="labelled")) == 4


def test_a_target_far_above_the_study_is_still_itself(command, folder, tmp_path):
    write_sample(tmp_path / "later/n.cdf", 0, [(630, 3e5, FAINT)])
    command("apply", folder / "out", tmp_path / "later", "-o", tmp_path / "night")
    assert "below_detection" not in cells(tmp_path / "night", "faint", "flags")[0]


def test_a_target_keeps_its_id_when_its_time_is_corrected(command, folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    (tmp_path / "table.csv").write_text(TABLE.replace("absent,10.25", "absent,10.26"))
    command("quantify", out, "--compounds", tmp_path / "table.csv")
    before, after = (flexp2.load_result(one).targets.rows[1] for one in (folder / "out", out))
    assert (after.peak, after.retention_time) == (before.peak, 10.26)


def test_only_the_targets_may_be_fitted(command, folder, tmp_path):
    (tmp_path / "one.csv").write_text("name,retention_time,ion\nmajor,10.27,57\n")
    command("run", folder / "runs", "-o", tmp_path / "out", "--compounds", tmp_path / "one.csv", "--targets-only")
    table = flexp2.load_result(tmp_path / "out")
    assert table.retention_times.max() < 10.6 and not table.unexplained
    np.testing.assert_allclose(cells(tmp_path / "out", "major"), area_of(3e5 * AMOUNTS[:, 0], FIRST), rtol=0.01)
    assert "--compounds" in command("run", folder / "runs", "-o", tmp_path / "none", "--targets-only", code=1).output


def test_quantify_adds_targets_without_the_files_and_a_run_keeps_them(command, folder, tmp_path):
    runs, out = shutil.copytree(folder / "runs", tmp_path / "runs"), tmp_path / "out"
    command("run", runs, "-o", out)
    runs.rename(tmp_path / "away")
    command("quantify", out, *told(folder))
    (tmp_path / "away").rename(runs)
    np.testing.assert_allclose(cells(out, "faint"), cells(folder / "out", "faint"), rtol=0.02)
    command("run", runs, "-o", out, "--force")
    np.testing.assert_allclose(cells(out, "faint"), cells(folder / "out", "faint"), rtol=0.02)


def test_one_interval_takes_the_targets_that_lie_in_it(command, folder, tmp_path):
    command("fit", folder / "runs", "--interval", "10.12:10.62", "-o", tmp_path, "--no-plots", *told(folder))
    assert {row["compound"] for row in rows_of(tmp_path / "concentrations.csv")} == {"major", "absent", "faint"}
    assert cells(tmp_path, "absent", "flags") == ["below_detection"] * 6
    np.testing.assert_allclose(cells(tmp_path, "major"), cells(folder / "out", "major"), rtol=0.01)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("x,10.27,,,nonesuch", "not in library.msp"),
        ("x,10.27,400,,", "do not measure m/z 400"),
        ("x,30,57,,", "covers 10.00 to"),
    ],
)
def test_a_row_that_cannot_be_meant_is_refused(command, folder, tmp_path, row, said):
    (tmp_path / "table.csv").write_text(TABLE.splitlines()[0] + f"\n{row}\n")
    out = shutil.copytree(folder / "out", tmp_path / "out")
    words = "--compounds", tmp_path / "table.csv", "--library", folder / "library.msp"
    assert said in " ".join(command("run", folder / "runs", "-o", out, *words, code=1).output.split())
    assert (out / "peaks.h5").read_bytes() == (folder / "out/peaks.h5").read_bytes()
