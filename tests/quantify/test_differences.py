from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from flexp2_cli.quantify.differences import find_differences
from flexp2_cli.quantify.runs import Runs
from tests.quantify.made_up_peaks import peaks_of, quantify, sheet_of

TWO = [{"group": group} for group in "ab" * 10]


def scattered(samples, peaks):
    return 1000 * np.random.default_rng(0).lognormal(0, 0.2, (samples, peaks))


def differences(areas, rows=TWO, errors=0.0):
    return quantify(areas, rows, [], errors).differences


def test_two_groups_get_welchs_t_test_of_their_samples_alone():
    areas = scattered(22, 30)
    areas[1::2, :3] *= 2
    areas[0, 0] = np.nan
    found = differences(areas, [*TWO, {"type": "blank", "group": "a"}, {"type": "qc", "group": "c"}])
    a, b = areas[:20:2], areas[1:20:2]
    expected = stats.ttest_ind(np.log(a), np.log(b), equal_var=False, nan_policy="omit").pvalue
    np.testing.assert_allclose(found.p, expected, rtol=1e-6)
    np.testing.assert_allclose(found.q, stats.false_discovery_control(expected), rtol=1e-6)
    np.testing.assert_allclose(found.fold_changes, b.mean(0) / np.nanmean(a, 0))
    assert (found.q[:3] < 0.05).all()
    assert found.notes[0].startswith("1 left out")
    assert not found.warnings


def test_more_groups_get_welchs_anova_without_those_that_are_too_small():
    logs = np.array([1, 2, 3, 2, 4, 6, 5, 6, 7, 20.0])
    found = differences(np.exp(logs), [{"group": group} for group in "aaabbbcccd"])
    # By hand: weights 3, 0.75 and 3 give F = 12 / (1 + 1 / 4 * 114 / 162) with 2 and 8 * 54 / 114 degrees of freedom.
    assert found.p[0] == pytest.approx(stats.f.sf(12 / (1 + 114 / 648), 2, 432 / 114))
    assert found.fold_changes[0] == pytest.approx(np.exp(4))
    assert "tested without d" in found.notes[0]
    assert "Too small: d (1)" in found.warnings[0]


def test_the_sheets_rows_say_which_group_is_first():
    found = differences([1, 4] * 3, [{"group": group, "row": 9 - k} for k, group in enumerate("ab" * 3)])
    assert (found.groups, found.fold_changes[0]) == (("b", "a"), 0.25)
    assert "does not vary" in found.notes[0]


def test_a_compound_that_one_group_lacks_is_found_and_noise_is_not():
    areas = scattered(20, 200)
    areas[::2, 0] = areas[:, 1] = areas[3:, 2] = 0
    found = differences(areas, errors=100.0)
    assert np.flatnonzero(found.q < 0.05).tolist() == [0]
    assert (found.means[0, 0], found.below_detection[:, 0].tolist()) == (150, [10, 0])
    assert "10 below detection, taken as half the limit; not detected in a" in found.notes[0]
    assert np.isnan(found.p[1])


def test_a_group_that_is_too_dilute_to_show_a_peak_does_not_lack_it():
    areas = scattered(20, 1)
    areas[::2] = 0
    found = differences(areas, [{**row, "dilution": 100 if row["group"] == "a" else 1} for row in TWO], 100.0)
    assert np.isnan(found.p[0])
    assert "10 left out" in found.notes[0]


def test_a_baseline_is_not_tested_and_one_group_gives_no_table():
    peaks = replace(peaks_of(scattered(20, 2)), is_compound=np.array([False, True]))
    assert np.isnan(find_differences(Runs(peaks, sheet_of(*TWO)), peaks.areas).p).tolist() == [True, False]
    assert differences(peaks.areas, [{"group": "a"}] * 20) is None


@pytest.mark.parametrize(
    ("groups", "batches", "said"),
    [
        ("a" * 10 + "b" * 10, "1" * 10 + "2" * 10, "The groups coincide with the batches"),
        ("a" * 9 + "ba" + "b" * 9, "1" * 10 + "2" * 10, "mostly coincide"),
        ("a" * 10 + "b" * 10, "1" * 20, "order of injection"),
        ("ab" * 10, "1" * 10 + "2" * 10, ""),
    ],
)
def test_groups_that_coincide_with_the_sequence_are_said(groups, batches, said):
    rows = [{"group": group, "batch": batch} for group, batch in zip(groups, batches, strict=True)]
    assert [said in warning for warning in quantify(scattered(20, 2), rows, []).warnings] == [True] * bool(said)


def test_the_loadings_give_the_scores():
    areas = scattered(20, 6)
    quality, logs = quantify(areas, TWO, []).quality, np.log(areas)
    np.testing.assert_allclose(stats.zscore(logs, ddof=1) @ quality.loadings, quality.scores, atol=1e-9)


def test_a_small_group_beside_a_large_one_is_warned_of():
    found = differences(scattered(20, 2), [{"group": group} for group in "abbbb" * 4])
    assert ["groups of 4 and 16" in warning for warning in found.warnings] == [True]
