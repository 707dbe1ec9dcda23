"""Compounds with one spectrum are told apart by the rest of their runs."""

import numpy as np
import pytest

from flexp2_cli import load_result
from tests.study.run.drawn_runs import FIRST, SECOND, THIRD
from tests.study.run.told_studies import area_of, near, write_mixture


def write_pair(path, seed, gap, first, second):
    write_mixture(path, [(615, 1e5, FIRST), (640, first, SECOND), (640 + gap, second, SECOND), (670, 1e5, THIRD)], seed)


def test_a_pair_without_a_valley_gets_two_rows(command, tmp_path):
    heights = 2e5 * np.random.default_rng(0).lognormal(0, 0.5, (10, 2))
    for k, pair in enumerate(heights):
        write_pair(tmp_path / "runs" / f"s{k}.cdf", k, 1.8, *pair)
    command("run", tmp_path / "runs", "-o", tmp_path / "out")
    table = load_result(tmp_path / "out")
    assert len(table.ids) == 4
    np.testing.assert_allclose(table.areas[:, 1:3], area_of(heights, SECOND), rtol=0.1)


@pytest.mark.parametrize("gap", [4, 6])
def test_a_lone_isomer_goes_to_the_compound_whose_time_it_has(command, tmp_path, gap):
    heights = 1e5 * np.array([[1, 1], [2, 2], [4, 4], [1, 0], [0, 1], [2, 0.3], [0.3, 2], [3, 0], [0, 3]])
    for k, pair in enumerate(heights):
        write_pair(tmp_path / ("runs" if k < 7 else "later") / f"s{k}.cdf", k, gap, *pair)
    command("run", tmp_path / "runs", "-o", tmp_path / "out")
    command("apply", tmp_path / "out", tmp_path / "later", "-o", tmp_path / "night")
    tables = load_result(tmp_path / "out"), load_result(tmp_path / "night")
    columns = [near(tables[0], time).item() for time in (640, 640 + gap)]
    areas, is_absent = (
        np.vstack([getattr(one, name)[:, columns] for one in tables]) for name in ("areas", "below_detection")
    )
    np.testing.assert_allclose(areas, area_of(heights, SECOND), rtol=0.02, atol=2e3)
    assert np.array_equal(is_absent, heights == 0)
