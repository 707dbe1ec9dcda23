"""Quantifiers, qualifiers and limits, on ion areas that are chosen by hand."""

from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.quantify.batch import quantify_batch
from flexp2_cli.quantify.lending import changed_quantifiers, lent_curves
from flexp2_cli.records.quantification import Target, flag_words
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.records.targets import TargetResults
from tests.quantify.made_up_peaks import LEVELS, flags, peaks_of, sheet_of

X = Target("x", "p0", quantifier=50, qualifiers=(51,))
STANDARD = Target("is", "p1", quantifier=52, qualifiers=(53,))
SPECTRA = [[2, 0], [1, 0], [1, 1], [0, 1]]
STANDARDS = [(100 * level, 50 * level) for level in LEVELS]
ROWS = [*LEVELS, "sample"]


def quantify(ions, rows=ROWS, target=X, error=1.0, stored=None, unlike=(), off_time=(), is_fitted=True, **settings):
    """`ions` has each run's areas at m/z 50 and 51, and perhaps those of the internal standard at 52 and 53."""
    areas, marks = np.array([(*one, 500, 500)[:4] for one in ions], float), np.zeros((2, len(ions), 2), bool)
    marks[0, list(off_time), 0] = marks[1, list(unlike), 0] = True
    listed = np.array([0, 0, 1, 1]), 50.0 + np.arange(4)
    fitted = TargetResults((X, STANDARD), *listed, areas, 0 * areas + error, np.full((len(ions), 2), 20.0), *marks)
    peaks = peaks_of(np.transpose([2 * areas[:, 0], 2 * areas[:, 2]]), error, spectra=SPECTRA)
    targets = [target, STANDARD] if target.internal_standard else [target]
    curves, ratios = ({"x": stored.curves[0]}, stored.ion_ratios) if stored else ({}, ())
    chosen = QuantifySettings(**settings)
    return quantify_batch(peaks, sheet_of(*rows), targets, chosen, curves, fitted if is_fitted else None, ratios)


def last(found):
    return found.concentrations.values[-1, 0], flags(found)[-1]


def is_refused(found, flag="ion_ratio"):
    value, words = last(found)
    return np.isnan(value) and words == flag and any("s7 is not reported as x" in one for one in found.warnings)


def test_the_response_is_the_quantifiers_area_over_that_of_the_standards():
    found = quantify([*STANDARDS, (1000, 500, 400, 400)], target=replace(X, internal_standard="is"))
    assert (found.concentrations.areas[-1, 0], found.of_standards.areas[-1, 0]) == (1000, 400)
    assert last(found) == (pytest.approx(12.5), "")


def test_without_ion_areas_the_quantifier_is_a_share_of_the_whole():
    found = quantify([*STANDARDS, (1000, 0)], is_fitted=False)
    assert (found.concentrations.areas[-1, 0], *last(found)) == (1000, pytest.approx(10), "")
    assert "qualifiers cannot be checked" in found.warnings[0]
    found = quantify([*STANDARDS, (1000, 0)], target=replace(X, quantifier=99))
    assert "not_measured" in last(found)[1]
    assert "no area at its quantifier m/z 99" in found.warnings[0]


@pytest.mark.parametrize("target", [X, Target("x", "p0", qualifiers=(51, 50))])
def test_a_ratio_must_be_off_by_the_tolerance_and_by_the_errors(target):
    for qualifier, is_wrong in ((0, True), (340, True), (360, False), (640, False), (660, True), (np.nan, False)):
        assert is_refused(quantify([*STANDARDS, (1000, qualifier)], target=target)) == is_wrong
    assert last(quantify([*STANDARDS, (200, 50)], target=target, error=20))[1] == ""
    for tolerance in (0, 50):
        assert last(quantify([*STANDARDS, (1000, 700)], target=target, ion_ratio_tolerance=tolerance))[1] == ""


def test_ratios_are_free_without_standards_and_held_to_the_stored_ones():
    tonight = [(1000, 500)] * 7 + [(1000, 2000)]
    assert flags(quantify(tonight, ["sample"] * 8)) == [""] * 8
    assert is_refused(quantify(tonight, ["sample"] * 8, stored=quantify(STANDARDS, LEVELS)))


def test_each_batch_has_its_own_ratios():
    rows = [{"type": "standard", "levels": {"*": level}, "batch": batch} for batch in "ab" for level in LEVELS]
    assert set(flags(quantify([*STANDARDS, *((one, one) for one, _ in STANDARDS)], rows))) == {""}


def test_a_noisy_or_a_saturated_standard_does_not_move_the_ratio():
    found = quantify([(100, 0), *STANDARDS[1:-1], (6000, 5000), (1000, 500)], error=20)
    assert found.ion_ratios[0].ratio == pytest.approx(0.5)
    assert [flags(found)[k] for k in (0, 6, 7)] == ["", "excluded ion_ratio", ""]
    assert (found.curves[0].standards, last(found)[0]) == (6, pytest.approx(10))
    assert any("s6 (wrong ion ratios)" in one for one in found.warnings)


def test_the_fits_verdicts_are_flags():
    assert is_refused(quantify([*STANDARDS, (1000, 500)], off_time=[7]), "retention_time")
    assert is_refused(quantify([*STANDARDS, (1000, 500)], unlike=[7]), "below_detection ion_ratio")


def test_a_wrong_internal_standard_takes_its_analytes_along():
    found = quantify([*STANDARDS, (1000, 500, 500, 100)], target=replace(X, internal_standard="is"))
    assert last(found) == (pytest.approx(np.nan, nan_ok=True), "internal_standard")
    assert "ion_ratio" in flag_words(int(found.of_standards.flags[-1, 0]))


def test_an_absent_target_has_its_limit():
    table = quantify([*STANDARDS, (0, 0)], [*LEVELS, {"dilution": 4}]).concentrations
    assert (table.area_limits[-1, 0], table.limits[-1, 0]) == pytest.approx((10, 0.4))
    assert np.isnan([table.limits[:-1], table.area_limits[:-1]]).all()


def test_a_curve_is_not_lent_to_another_quantifier():
    stored, other = quantify(STANDARDS, LEVELS), [replace(X, quantifier=51)]
    assert (list(lent_curves([X], stored)), lent_curves(other, stored)) == (["x"], {})
    assert "another quantifier" in next(changed_quantifiers(other, stored, {}))
