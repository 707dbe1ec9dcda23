import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.quantify.curves import concentrations_of, fit_curve
from flexp2_cli.records.quantification import Target
from tests.quantify.made_up_peaks import LEVELS, flags, known, quantify

X = np.array(LEVELS)
NOISE = np.array([1.02, 0.99, 1.01, 0.98, 1.0, 1.015, 0.99])
WITH_STANDARD = [Target("x", "p0", internal_standard="is"), Target("is", "p1")]


@pytest.mark.parametrize(("weighting", "power"), [("none", 0), ("1/x", 1), ("1/x2", 2)])
@pytest.mark.parametrize(("shape", "degree"), [("linear", 1), ("quadratic", 2)])
def test_a_curve_equals_numpys_polynomial_fit(shape, degree, weighting, power):
    y = (50 + 1000 * X - 2 * X**2) * NOISE
    curve, _ = fit_curve(X, y, 0 * y, shape, weighting)
    coefficients, covariance = np.polyfit(X, y, degree, w=X ** (-power / 2), cov=True)
    np.testing.assert_allclose([curve.intercept, curve.slope, curve.curvature][: degree + 1], coefficients[::-1])
    found = np.reshape(curve.covariance, (3, 3))[: degree + 1, : degree + 1]
    np.testing.assert_allclose(found, covariance[::-1, ::-1], rtol=1e-6)


@given(st.floats(-1, 1), st.floats(-0.004, 0.02), st.floats(-9, 9), st.floats(1, 100))
def test_a_concentration_comes_back_from_its_response_in_any_unit(intercept, bend, exponent, x):
    curve, _ = fit_curve(X * 10**exponent, intercept + X + bend * X**2, 0 * X, "quadratic", "1/x")
    found = concentrations_of(curve, np.array([intercept + x + bend * x**2]))
    assert found[0] / 10**exponent == pytest.approx(x, rel=1e-6)


@pytest.mark.parametrize(
    ("responses", "levels", "shape"),
    [(X * NOISE, X, "linear"), (X - 0.003 * X**2, X, "quadratic"), ([5.0, 10.1], [5, 10], "origin")],
)
def test_auto_takes_the_simplest_curve_that_passes(responses, levels, shape):
    (curve,) = quantify(responses, levels).curves
    assert (curve.curve, curve.verdict, curve.standards) == (shape, "pass", len(levels))
    assert ("straight line misses" in curve.reason) == (shape == "quadratic")


def test_the_limits_are_those_of_ich_q2():
    y = 100 * X + np.array([1, -1, 2, -2, 0, 1, -1])
    (curve,) = quantify(y, X, curve="linear", weighting="none").curves
    slope, intercept = np.polyfit(X, y, 1)
    spread = np.sqrt(np.sum((y - slope * X - intercept) ** 2) / 5)
    assert (curve.lod, curve.loq) == pytest.approx((3.3 * spread / slope, 10 * spread / slope))


def test_intervals_cover_95_percent_and_widen_with_the_areas_own_error():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        areas = np.append(X, 30) * rng.normal(1, 0.03, 8)
        found = quantify(areas, [*X, "sample"], curve="linear", weighting="1/x2").concentrations
        covered.append(found.low[-1, 0] < 30 < found.high[-1, 0])
    assert 0.92 < np.mean(covered) < 0.98
    found = quantify([*X, 30], [*X, "sample"], errors=np.append(0 * X, 2)[:, None]).concentrations
    assert found.high[-1, 0] == pytest.approx(30 + 1.96 * 2)


def test_a_wrong_standard_is_left_out_and_told():
    found = quantify([*(X * NOISE * np.where(X == 10, 1.6, 1)), 30], [*X, "sample"])
    assert (found.curves[0].verdict, flags(found)[3]) == ("pass", "failed_standard excluded")
    assert found.concentrations.values[-1, 0] == pytest.approx(30, rel=0.02)
    assert "Left out of the curve of x: s3 (recovery 15" in found.warnings[0]


def test_a_standard_that_the_user_leaves_out_still_gets_its_recovery():
    found = quantify(X * np.where(X == 100, 0.9, 1), [*X[:-1], known("standard", 100, excluded="*")])
    assert (found.curves[0].highest, found.concentrations.recoveries[-1, 0]) == pytest.approx((50, 90))
    assert "s6 (as asked)" in found.warnings[0]


@pytest.mark.parametrize(
    "responses", [X * [1, 2, 0.5, 1.5, 1, 0.6, 1.4], X[::-1], X * (X == 100), X * np.nan, 0 * X + 5]
)
def test_standards_that_give_no_curve_fail(responses):
    found = quantify([*responses, 30], [*X, "sample"])
    assert found.curves[0].verdict == "fail" and "calibration of x failed" in found.failures[0]
    assert "failed_calibration" in flags(found)[-1]


def test_each_value_gets_its_flags():
    rows = ["blank", "sample", "sample", "sample", known("check", 20), known("check", 20), {"dilution": 10}, "sample"]
    found = quantify([*X, 0.5, 0, 0.7, 150, 21, 26, 50, np.nan], [*X, *rows])
    assert flags(found)[7:] == [
        *("below_loq below_range carry_over", "below_detection", "below_loq below_range", "above_range"),
        *("", "failed_check", "", "not_measured"),
    ]
    np.testing.assert_allclose(found.concentrations.values[8:, 0], [np.nan, 0.7, 150, 21, 26, 500, np.nan])
    assert found.failures == ("A check of x failed: s12 (recovery 130%).",)


def test_a_sample_after_a_large_one_is_flagged_where_blanks_show_carry_over():
    found = quantify([*X, 1.0, 100, 2, 2], [*X, "blank", "sample", "sample", "sample"])
    assert ["carry_over" in words for words in flags(found)[7:]] == [True, False, True, False]


def test_an_internal_standard_removes_the_error_of_injecting_and_is_watched():
    injected = np.array([*NOISE**5, 1.3, 0.2, 1, 1])
    areas = np.column_stack([np.append(X, [30, 30, 30, 0]), [*[7] * 9, 0, 0]]) * injected[:, None]
    found = quantify(areas, [*X, "sample", "sample", "sample", "blank"], WITH_STANDARD)
    np.testing.assert_allclose(found.concentrations.values[7:10, 0], [30, 30, np.nan])
    assert flags(found)[7:] == ["", "internal_standard", "internal_standard", "below_detection internal_standard"]
    assert found.warnings == ("The internal standard is is missing or far off in s8, s9.",)


def test_each_compound_has_its_own_standard_and_levels():
    rows = [{"type": "standard", "levels": {"*": x, "y": 2 * x}} for x in X]
    targets = [*WITH_STANDARD, Target("y", "p2", internal_standard="other"), Target("other", "p3")]
    areas = np.column_stack([[*X, 12], [*[1] * 7, 1.2], [*X, 8], [*[1] * 7, 0.8]])
    np.testing.assert_allclose(quantify(areas, [*rows, "sample"], targets).concentrations.values[-1], [10, 20])
