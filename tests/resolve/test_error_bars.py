from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.refine.errors import crosstalk_errors
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.tuning import CROSSTALK
from tests.resolve.mixtures import fit, measured_with, mixture, peaks
from tests.resolve.test_compounds import MAJOR, MINOR, measured, spectrum


def scores(areas, errors, truth):
    """Deviations in standard errors, after one factor per compound."""
    scales = truth.sum(0) / areas.sum(0)
    return (areas * scales - truth) / (errors * scales)


@pytest.mark.parametrize("settings", [{"height": 2e4}, {"resolution": 0.3, "likeness": 0.5}, {"tailing": 1.5}])
def test_error_bars_cover_the_truth_and_are_not_much_too_wide(settings):
    truth = mixture(samples=30, **settings)
    model = fit(truth.slices())
    own = {"areas": model.areas[:, peaks(model)], "area_errors": model.area_errors[:, peaks(model)]}
    for tables in (own, measured_with(model, truth.slices())[0]):
        found = np.abs(scores(tables["areas"], tables["area_errors"], truth.areas))
        assert np.mean(found < 2) > 0.88 and np.median(found) > 0.2


def test_an_absent_compound_has_an_error_bar_that_reaches_zero():
    truth = mixture(absent_share=0.3, samples=16)
    model = fit(truth.slices())
    areas, errors = (values[:, peaks(model)][truth.areas == 0] for values in (model.areas, model.area_errors))
    assert (errors > 0).all() and (areas < 3 * errors).all()


def test_the_grade_falls_as_the_error_grows_and_says_why():
    models = [fit(mixture(compounds=1, height=height).slices()) for height in (1e5, 500)]
    grades = [np.array(model.trust.grades)[peaks(model)].item() for model in models]
    assert grades[0] == "good" != grades[1]
    assert "noise" in np.array(models[1].trust.grade_reasons)[peaks(models[1])].item()


def crosstalk(areas, gap=1.0, shape_errors=0.05):
    compounds = new_compounds(np.eye(2), np.array([10, 10 + gap]), np.ones(2))
    loose = replace(compounds, shape_errors=np.full(2, shape_errors), tallest=np.array([3.0, 4.0]))
    return crosstalk_errors(loose, np.array(areas, float))


def test_crosstalk_is_a_share_of_what_a_neighbour_has_beyond_the_usual_ratio():
    share = CROSSTALK * np.hypot(0.05, 0.05) * np.exp(-1 / 4)
    np.testing.assert_allclose(crosstalk([[30, 40], [0, 50], [30, 90]]), share * np.array([[0, 0], [30, 30], [30, 30]]))


def test_there_is_no_crosstalk_between_separate_peaks_or_exact_shapes():
    assert not crosstalk([[0, 50]], gap=8).any() and not crosstalk([[0, 50]], shape_errors=0.0).any()


@pytest.mark.parametrize("seed", range(3))
def test_peaks_whose_shapes_vary_have_error_bars_that_cover_the_crosstalk(seed):
    rng, times = np.random.default_rng(seed), np.arange(0, 24, 0.3)
    amounts, clean = rng.lognormal(0, 0.8, (16, 2)), []
    for pair in amounts:
        ripple = 1 + 0.2 * np.sin(3 * times + rng.uniform(0, 7, (2, 1)))
        bells = np.exp(-((times - [[10], [10.7]]) ** 2) / 2) * ripple
        clean.append(1e6 * (bells.T / bells.sum(1) * pair) @ [spectrum(MAJOR), spectrum(MINOR)])
    model = fit(measured(clean), rank=2)
    assert np.mean(np.abs(scores(model.areas[:, peaks(model)], model.area_errors[:, peaks(model)], amounts)) < 2) > 0.88
