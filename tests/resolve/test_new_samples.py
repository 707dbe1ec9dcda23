from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.resolve.new_samples import measure_new_samples
from tests.resolve.mixtures import edited, fit, mixture, peaks


def samples(slices, chosen):
    return replace(slices, samples=slices.samples[chosen], times=slices.times[chosen], counts=slices.counts[chosen])


@pytest.fixture(scope="module")
def study():
    truth = mixture(samples=20, resolution=0.4, skew=-0.9, drift=3.0, absent_share=0.1)
    return truth, fit(samples(truth.slices(), slice(12))), samples(truth.slices(), slice(12, None))


def test_new_samples_get_their_true_areas(study):
    truth, model, new = study
    found = measure_new_samples(model, new)
    errors = np.abs(found.areas[:, peaks(model)] - truth.areas[12:]).sum(0) / truth.areas[12:].sum(0)
    assert errors.max() < 0.04
    np.testing.assert_array_equal(found.below_detection[:, peaks(model)], truth.areas[12:] == 0)
    assert not found.unexplained and not found.poor_fit.any()


def test_a_sample_gets_the_same_areas_alone(study):
    _, model, new = study
    together = measure_new_samples(model, new).areas
    np.testing.assert_allclose(
        measure_new_samples(model, samples(new, slice(3, 4))).areas[0], together[3], atol=1e-4 * together.max()
    )


def test_a_compound_that_the_model_lacks_is_flagged(study):
    _, model, new = study
    stranger = mixture(seed=99).spectra[:, 0]

    def add(k, times, counts):
        bell = np.exp(-(((times - times[counts.sum(1).argmax()] - 1) / 0.9) ** 2) / 2)
        return times, counts + (k == 2) * 0.1 * counts.sum(1).max() * np.outer(bell, stranger / stranger.sum())

    assert [peak.sample for peak in measure_new_samples(model, edited(new, add)).unexplained] == [new.samples[2]]
