import numpy as np
import pytest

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
