from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.quantify.batch import quantify_batch
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.settings import QuantifySettings
from tests.quantify.made_up_peaks import LEVELS, flags, known, peaks_of, quantify, sheet_of

TARGETS = [Target("x", "p0", internal_standard="d8"), Target("d8", "p1")]
AREAS = [[level, 100] for level in LEVELS]


def with_sample(areas, row, errors=0.0, **standards):
    return quantify([*AREAS, areas], [*(known("standard", x, **standards) for x in LEVELS), row], TARGETS, errors)


@pytest.mark.parametrize(
    ("areas", "row", "factor", "flag"),
    [
        ([3, 100], {"dilution": 20}, 20, ""),
        ([3, 5], {"dilution": 20}, 1, "internal_standard"),
        ([3, 5], {"multiplier": 20}, 1, "internal_standard"),
        ([30, 50], {"dilution": 2}, 1, "internal_standard"),
        ([3, 5], {"dilution": 20, "standard_added": "before"}, 1, ""),
        ([1.5, 5], {"dilution": 20, "multiplier": 2, "standard_added": "before"}, 2, ""),
        ([15, 50], {"dilution": 2, "standard_added": "after"}, 2, "internal_standard"),
        ([21, 70], {"dilution": 2}, 2, "internal_standard"),
        ([40, 80], {"dilution": 1.2}, 1.2, "internal_standard"),
    ],
)
def test_a_dilution_counts_once(areas, row, factor, flag):
    found = with_sample(areas, row)
    values = found.concentrations.values[-1, 0], found.quality.corrected[-1, 0], found.concentrations.factors[-1, 0]
    assert (values, flags(found)[-1], len(found.warnings)) == (pytest.approx((60, 60, factor)), flag, bool(flag))


def test_a_batch_of_diluted_samples_is_not_its_own_witness():
    rows = [*(known("standard", x, batch="a") for x in LEVELS), *[{"dilution": 10, "batch": "b"}] * 3]
    np.testing.assert_allclose(quantify([*AREAS, *[[6, 10]] * 3], rows, TARGETS).concentrations.values[-3:], 60)


@pytest.mark.parametrize(("area", "value", "flag"), [(140, 60, ""), (100, 84, "internal_standard")])
def test_the_amount_of_standard_is_applied_and_compared_with_its_area(area, value, flag):
    found = with_sample([60, area], {"standard_amounts": {"*": 7}}, standard_amounts={"*": 5})
    assert (found.concentrations.values[-1, 0], flags(found)[-1]) == (pytest.approx(value), flag)


def test_later_runs_are_held_to_the_stored_amount_and_area():
    (curve,) = with_sample([1, 100], {}, standard_amounts={"*": 5}).curves
    later = sheet_of({"standard_amounts": {"*": 15}}), TARGETS, QuantifySettings(), {"x": curve}
    assert quantify_batch(peaks_of([[60, 300]]), *later).concentrations.values[0, 0] == pytest.approx(60)
    assert np.isnan(quantify_batch(peaks_of([[60, 1]]), *later).quality.corrected).all()


@pytest.mark.parametrize(("area", "dilution"), [(0, 1), (2, 1), (7, 1), (1, 100)])
def test_noise_is_no_internal_standard(area, dilution):
    found = with_sample([60, area], {"dilution": dilution}, errors=np.array([0, 1.0]))
    assert np.isnan([found.concentrations.values[-1, 0], *found.quality.corrected[-1]]).all()
    assert flags(found)[-1] == "internal_standard"
    assert found.warnings == ("The internal standard d8 is missing or far off in s7.",)


def test_too_little_standard_brings_no_advice_to_dilute():
    assert with_sample([60, 20], {}).warnings == ("The internal standard d8 is missing or far off in s7.",)


def test_its_poor_fit_reaches_the_compound():
    peaks = peaks_of([*AREAS, [60, 100]])
    peaks = replace(peaks, poor_fit=np.arange(16).reshape(8, 2) == 15)
    found = quantify_batch(peaks, sheet_of(*LEVELS, {}), TARGETS, QuantifySettings(), {})
    assert flags(found)[-2:] == ["", "poor_fit"] and "d8 fits badly in s7" in found.warnings[0]
