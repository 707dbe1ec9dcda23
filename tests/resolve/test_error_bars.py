import numpy as np
import pytest

from tests.resolve.mixtures import fit, measured_with, mixture, peaks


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
