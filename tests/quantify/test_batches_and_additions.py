import numpy as np
import pytest

from flexp2_cli.quantify.curves import concentrations_of, fit_curve, half_widths, rescaled
from tests.quantify.made_up_peaks import LEVELS, flags, known, quantify

X = np.array(LEVELS)
ADDED = np.array([0.0, 3, 6, 9, 12])
NOISE = np.array([1.004, 0.995, 1.003, 0.998, 1.001])


def batch(name):
    return [*(known("standard", x, batch=name) for x in X), {"batch": name}]


TWO_DAYS = [*X, 30, *0.8 * X, 24], [*batch("mon"), *batch("tue")]


def test_each_batch_has_its_own_curve_and_one_without_standards_takes_the_last():
    found = quantify([*TWO_DAYS[0], 24], [*TWO_DAYS[1], {"batch": "wed"}])
    np.testing.assert_allclose(found.concentrations.values[[7, 15, 16], 0], 30)
    assert [(curve.batch, round(curve.slope, 6)) for curve in found.curves] == [("mon", 1), ("tue", 0.8)]
    assert found.warnings == ("No standards of x are in batch wed, so batch tue lends its curve.",)


def test_a_failed_batch_leaves_the_other_alone():
    found = quantify([*X, 30, *X[::-1], 24], TWO_DAYS[1])
    assert (flags(found)[7], "failed_calibration" in flags(found)[15]) == ("", True)
    assert [failure[:41] for failure in found.failures] == ["The calibration of x in batch tue failed:"]


def test_pooled_batches_share_a_curve_and_their_disagreement_is_told():
    found = quantify(*TWO_DAYS, pool_batches=True)
    assert [curve.standards for curve in found.curves] == [14]
    assert "89% in batch tue and 111% in batch mon" in found.warnings[0]


@pytest.mark.parametrize(("first", "passes"), [([], True), ([known("standard", 0.5, excluded="*")], False)])
def test_only_the_lowest_level_of_the_sheet_may_be_off_by_20_percent(first, passes):
    areas = [*[0.5] * len(first), 1.18, *X[1:]]
    found = quantify(areas, [*first, *X], curve="origin", weighting="none")
    assert ("failed_standard" not in flags(found)[len(first)]) == passes


def test_a_sample_whose_concentration_is_given_as_zero_is_no_blank():
    (curve,) = quantify([*X, 10, 40, 90], [*X, *[known("sample", 0)] * 3]).curves
    assert curve.loq < 1e-6


@pytest.mark.parametrize("first", [0, 1])
def test_standards_that_already_held_the_compound_are_told(first):
    found = quantify([*(8 + ADDED[first:]), 8, 13, 0], [*ADDED[first:], "sample", "sample", "sample"])
    assert "of x holds 8 that was not added" in found.warnings[0]
    assert flags(found)[-3:] == ["below_range native_in_standards", "native_in_standards", "below_detection"]


def test_a_background_that_the_blanks_share_is_not_native():
    found = quantify([*(8 + ADDED[1:]), 8, 13], [*ADDED[1:], "blank", "sample"])
    assert np.isnan(found.curves[0].native) and found.concentrations.values[-1, 0] == pytest.approx(5)


def test_standard_addition_gives_the_textbooks_value_and_interval():
    areas, rows = 50 * (8 + ADDED) * NOISE, [known("standard", 2 * x, dilution=2) for x in ADDED]
    found = quantify([*areas, 50 * 13], [*rows, "sample"], curve="addition")
    slope, intercept = np.polyfit(ADDED, areas, 1)
    scatter = np.sqrt(np.sum((areas - slope * ADDED - intercept) ** 2) / 3)
    error = scatter / slope * np.sqrt(1 / 5 + areas.mean() ** 2 / (slope**2 * 5 * ADDED.var()))
    table = found.concentrations
    assert (table.values[0, 0], table.values[-1, 0]) == pytest.approx((2 * intercept / slope, 650 / slope))
    assert table.high[0, 0] - table.values[0, 0] == pytest.approx(2 * 3.182 * error, rel=1e-3)
    np.testing.assert_allclose(table.recoveries[:5], 100, atol=1)
    assert (found.warnings, found.failures, set(flags(found))) == ((), (), {""})


def test_each_batch_is_a_series_of_additions():
    rows = [known("standard", x, batch=name) for name in "ab" for x in ADDED]
    found = quantify([*(8 + ADDED), *0.3 * (2 + ADDED)], rows, curve="addition")
    np.testing.assert_allclose(found.concentrations.values[[0, 5], 0], [8, 2])


@pytest.mark.parametrize(
    ("areas", "last", "reason"),
    [(100 * NOISE, 1, "do not raise the response"), (8 + ADDED, 2, "differ in their dilution")],
)
def test_additions_that_tell_nothing_fail(areas, last, reason):
    found = quantify(areas, [*ADDED[:-1], known("standard", 12, dilution=last)], curve="addition")
    assert reason in found.failures[0] and np.isnan(found.concentrations.values).all()


@pytest.mark.parametrize("weighting", ["none", "1/x", "1/x2"])
def test_a_curve_in_another_unit_gives_the_same_answers(weighting):
    curve, _ = fit_curve(X, 1 + X - 0.002 * X**2 + np.cos(X), 0 * X, "quadratic", weighting)
    other, response, error = rescaled(curve, 1000), np.array([30.0]), np.array([0.5])
    value = concentrations_of(curve, response)
    assert concentrations_of(other, response) == pytest.approx(1000 * value)
    assert half_widths(other, 1000 * value, error) == pytest.approx(1000 * half_widths(curve, value, error))
