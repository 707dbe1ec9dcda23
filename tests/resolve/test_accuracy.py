from dataclasses import replace

import numpy as np
import pytest

from tests.resolve.mixtures import area_errors, edited, fit, mixture, peaks

HARD = {
    "overlapping": {"resolution": 0.4, "likeness": 0.4},
    "tailing": {"tailing": 1.5},
    "overloaded": {"overload": 3.0},
    "skewed": {"skew": -0.9},
    "drifting": {"drift": 4.0, "jitter": 1.2},
    "trace": {"size_ratio": 100.0},
    "saturated": {"saturation": 0.6},
    "no baseline": {"baseline": 0.0},
}


@pytest.mark.parametrize("name", HARD)
def test_the_default_fit_finds_every_compound_and_its_areas(name):
    truth = mixture(seed=11, **HARD[name])
    model = fit(truth.slices())
    assert area_errors(model, truth).max() < 0.06
    assert np.diag(truth.spectra.T @ model.spectra[:, peaks(model)]).min() > 0.99
    np.testing.assert_allclose(model.retention_times[peaks(model)], truth.retention_times, atol=0.005)


def test_the_stored_factors_give_back_the_counts_and_the_areas():
    slices = mixture().slices()
    model = fit(slices, rank=4)
    for k, counts in enumerate(slices.counts):
        elution = model.profiles[k, : len(counts)] * model.amounts[k]
        assert np.linalg.norm(counts - elution @ model.spectra.T) < 0.03 * np.linalg.norm(counts)
        np.testing.assert_allclose(elution.sum(0) * model.spectra.sum(0) * 0.3, model.areas[k], rtol=1e-6)
    assert np.all(np.diff(model.retention_times) >= 0)


def test_skew_is_recorded_and_data_without_it_is_left_alone():
    assert fit(mixture(skew=0.8).slices(), rank=4).diagnostics.skew == pytest.approx(0.8, abs=0.06)
    assert fit(mixture().slices(), rank=4).diagnostics.skew == 0
    assert fit(mixture(skew=0.8).slices(), rank=4, deskew="off").diagnostics.skew == 0
    assert fit(mixture(skew=0.8).slices(), rank=4, method="published", starts=1).diagnostics.skew == 0


def test_samples_with_other_scan_rates_and_lengths_keep_their_areas():
    truth = mixture(peak_width=5.0)
    slices = edited(truth.slices(), lambda k, t, x: (t[k % 3 :: 1 + k % 2], x[k % 3 :: 1 + k % 2]))
    model = fit(slices)
    assert area_errors(model, truth).max() < 0.04
    assert np.isnan(model.times[1, -1]) and np.isnan(model.profiles[1, -1]).all()


def test_an_absent_compound_gets_none_of_its_neighbours_signal():
    truth = mixture(absent_share=0.3, resolution=0.4, likeness=0.5, samples=16)
    model = fit(truth.slices())
    absent = truth.areas == 0
    assert absent.sum() >= 5
    assert (model.areas[:, peaks(model)] / truth.areas.max(0))[absent].max() < 0.01
    np.testing.assert_array_equal(model.trust.below_detection[:, peaks(model)], absent)
    assert np.isnan(model.trust.apex_times[:, peaks(model)][absent]).all()


@pytest.mark.parametrize(("resolution", "seed"), [(0.9, 0), (1.5, 0), (1.5, 5), (2.5, 0), (2.5, 5)])
def test_isomers_with_one_spectrum_stay_apart(resolution, seed):
    """Now one and now the other is the higher, and nothing else says how far a run has drifted."""
    spectrum = mixture().spectra[:, :1]
    truth = mixture(np.hstack([spectrum, spectrum]), compounds=2, size_ratio=2.0, resolution=resolution, seed=seed)
    assert area_errors(fit(truth.slices()), truth).max() < 0.06


def test_a_minor_compound_much_like_its_neighbour_is_not_absorbed():
    """At this likeness its ions differ from the neighbour's by little more than their model error."""
    errors = []
    for seed in range(8):
        truth = mixture(seed=seed, compounds=2, likeness=0.92, resolution=0.4, size_ratio=12.0, samples=20)
        errors.append(np.sort(area_errors(fit(truth.slices()), truth)))
    major, minor = np.transpose(errors)
    assert major.max() < 0.01
    assert minor.max() < 0.06 and (minor < 0.04).sum() >= 7  # noise leaves its common factor uncertain by 2%


@pytest.mark.parametrize("seed", range(3))
def test_too_high_a_rank_makes_no_twins(seed):
    truth = mixture(seed=seed, compounds=2, overload=2.0)
    model = fit(truth.slices(), rank=6)
    assert area_errors(model, truth).max() < 0.05
    assert len(model.kinds) == 6 and any("nothing of their own" in warning for warning in model.warnings)


@pytest.mark.parametrize("baseline", [0.0, 50_000.0])
def test_an_interval_without_peaks_reports_no_compound(baseline):
    model = fit(mixture(height=1e-3, baseline=baseline, threshold=0.0).slices())
    assert set(model.kinds) <= {"baseline", "noise"}


def test_a_peak_at_the_border_is_cut_off_and_graded_poor():
    truth = mixture(compounds=2, size_ratio=2.0)
    model = fit(truth.slices((truth.intervals[0, 0], truth.retention_times[1] + 0.005)))
    cut = np.array(model.kinds) == "cut-off"
    assert cut.sum() >= 1 and model.retention_times[cut].max() > truth.retention_times[0] + 0.02
    assert {grade for grade, is_cut in zip(model.trust.grades, cut, strict=True) if is_cut} == {"poor"}


def test_a_compound_that_hides_an_unfitted_one_is_not_good():
    truth = mixture(compounds=2, size_ratio=1.5, resolution=0.3, baseline=0.0)
    assert "good" not in fit(truth.slices(), rank=1).trust.grades
    assert fit(truth.slices(), rank=2).trust.grades == ("good", "good")


def test_the_selective_ion_is_one_that_the_neighbour_lacks():
    spectra = np.zeros((166, 2))
    spectra[[10, 20], 0], spectra[[10, 30], 1] = (1, 0.3), (1, 0.4)
    model = fit(mixture(spectra, compounds=2, size_ratio=1.0, resolution=0.4, baseline=0.0).slices(), rank=2)
    assert model.trust.selective_ions.tolist() == [55, 65]


def test_a_sample_that_fits_badly_is_flagged():
    rng = np.random.default_rng(0)
    slices = edited(mixture().slices(), lambda k, t, x: (t, x * rng.lognormal(0, 0.5 * (k == 4), x.shape)))
    assert np.flatnonzero(fit(slices, rank=4).diagnostics.poor_fit).tolist() == [4]


def test_noise_levels_keep_a_noisy_sample_out_of_the_spectra():
    truth, rng = mixture(), np.random.default_rng(0)
    slices = edited(truth.slices(), lambda k, t, x: (t, x + rng.normal(0, 20_000 * (k == 0), x.shape)))
    levels = tuple((sample, 100.0 if k == 0 else 1.0) for k, sample in enumerate(slices.samples))

    def worst(**settings):
        return (truth.spectra.T @ fit(slices, rank=4, refine=False, **settings).spectra).max(1).min()

    assert 1 - worst(noise_levels=levels) < (1 - worst()) / 3


@pytest.mark.parametrize("refine", [True, False])
def test_unimodal_profiles_have_one_maximum(refine):
    model = fit(mixture(size_ratio=50.0).slices(), rank=4, unimodal=True, refine=refine)
    for profile in model.profiles[:, :, peaks(model)].transpose(0, 2, 1).reshape(-1, model.times.shape[1]):
        slopes, top = np.diff(profile[~np.isnan(profile)]), np.nanargmax(profile)
        assert slopes[:top].min(initial=0) >= -1e-12 and slopes[top:].max(initial=0) <= 1e-12


def test_profiles_that_are_no_peaks_keep_the_flexible_fit():
    slices, rng = mixture().slices(), np.random.default_rng(0)
    spectra, profiles = rng.random((166, 2)) ** 6, rng.random((len(slices.times[0]), 2)) ** 4
    counts = tuple(1e5 * np.roll(profiles, 7 * k, 0) * rng.random(2) @ spectra.T for k in range(12))
    model = fit(replace(slices, counts=counts, times=(slices.times[0],) * 12), rank=2, deskew="off")
    assert model.diagnostics.refinement.startswith("Kept the flexible fit")
    assert model.diagnostics.refinement in model.warnings and model.diagnostics.explained_variance > 0.999


def test_an_area_is_the_sum_of_its_ions_when_their_ratios_vary():
    truth = mixture(samples=12, compounds=1)
    slices, spectrum = truth.slices(), truth.spectra[:, 0]
    baseline = np.median(np.vstack([counts[:5] for counts in slices.counts]), axis=0)
    factors = np.random.default_rng(1).normal(1, 0.1, (12, len(spectrum)))
    model = fit(edited(slices, lambda k, times, counts: (times, baseline + (counts - baseline) * factors[k])))
    summed = truth.areas[:, 0] * (factors @ spectrum) / spectrum.sum()
    assert np.std(model.areas[:, peaks(model)].sum(1) / summed) < 0.01  # the fitted profiles alone give 0.016
