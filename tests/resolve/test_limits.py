"""Each claim under "What it cannot resolve" in docs/method.md that no other test shows. If one fails, mend the page."""

import numpy as np

from tests.resolve.mixtures import fit, peaks
from tests.resolve.test_compounds import MAJOR, MINOR, amounts, bell, major, measured, relative, spectrum, with_ion


def grades_of(model):
    return np.array(model.trust.grades)[peaks(model)].tolist()


def test_two_with_one_apex_and_one_ratio_come_out_as_one_good_compound():
    clean = [one + 0.3 * one.max() * np.outer(bell(10), spectrum(MINOR)) for one in major(1e5)]
    assert grades_of(fit(measured(clean))) == ["good"]


def test_isomers_without_a_valley_come_out_as_one():
    pairs = zip(amounts(1), amounts(2), strict=True)
    clean = [1e5 * np.outer(a * bell(10) + b * bell(11), spectrum(MAJOR)) for a, b in pairs]
    assert grades_of(fit(measured(clean))) == ["good"]


def test_a_minor_under_a_far_larger_peak_loses_the_ions_that_they_share():
    clean = [one + 2e3 * a * np.outer(bell(10.3), spectrum(MINOR)) for one, a in zip(major(), amounts(2), strict=True)]
    model = fit(measured(clean))
    minor = with_ion(model, 121)
    found = model.spectra[:, minor] / model.spectra[:, minor].max()
    assert found[model.mz == 43] < MINOR[43] / 2
    np.testing.assert_allclose(relative(model.areas[:, minor]), relative(amounts(2)), rtol=0.15)


def test_an_overlap_in_three_samples_gets_no_good_grade():
    clean = [one + 5e4 * a * np.outer(bell(12), spectrum(MINOR)) for one, a in zip(major(1e5), amounts(2), strict=True)]
    assert grades_of(fit(measured(clean))) == ["good", "good"]
    assert grades_of(fit(measured(clean[:3]))) == ["doubtful", "doubtful"]
