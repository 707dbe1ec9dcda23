import numpy as np
import pytest

from flexp2_cli.resolve.measure import measure_runs
from tests.resolve.mixtures import edited, fit, measured_with, mixture


@pytest.fixture(scope="module")
def study():
    truth = mixture(samples=20, resolution=0.4, skew=-0.9, drift=3.0, absent_share=0.1)
    return truth, fit(truth.slices().only(range(12))), truth.slices().only(range(12, 20))


def test_new_samples_get_their_true_areas(study):
    truth, model, new = study
    tables, found = measured_with(model, new)
    assert (np.abs(tables["areas"] - truth.areas[12:]).sum(0) / truth.areas[12:].sum(0)).max() < 0.04
    np.testing.assert_array_equal(tables["below_detection"], truth.areas[12:] == 0)
    assert not any(one.leftovers for one in found) and not tables["poor_fit"].any()


def test_a_compound_that_the_model_lacks_is_found(study):
    _, model, new = study
    stranger = mixture(seed=99).spectra[:, 0]

    def add(k, times, counts):
        bell = np.exp(-(((times - times[counts.sum(1).argmax()] - 1) / 0.9) ** 2) / 2)
        return times, counts + (k == 2) * 0.1 * counts.sum(1).max() * np.outer(bell, stranger / stranger.sum())

    assert [len(one.leftovers) for one in measured_with(model, edited(new, add))[1]] == [0, 0, 1, 0, 0, 0, 0, 0]


def test_a_slice_without_the_compounds_changes_no_other_in_its_fit(study):
    _, model, new = study
    instrument, compounds = model.model.instrument, model.model.compounds
    for k in range(len(new.samples)):
        pair = edited(new.only([k, k]), lambda which, times, counts: (times + 500 * which, counts))
        (alone,) = measure_runs(pair.only([0]), instrument, compounds, noise=np.ones(1))
        beside, _ = measure_runs(pair, instrument, compounds, noise=np.ones(2))
        np.testing.assert_allclose(beside.areas, alone.areas, rtol=1e-5)
