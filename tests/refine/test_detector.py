"""Noise, threshold, skew and background against their plain formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d
from scipy.stats import norm

from flexp2_cli.refine.detector import with_noise
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.shape import HEIGHT
from flexp2_cli.refine.signal import error_profiles, fitted_counts, weigh
from flexp2_cli.refine.spectra import best_spectra
from flexp2_cli.refine.threshold import find_thresholds
from flexp2_cli.tuning import BACKGROUND_IN_FIT, FRONT_ERROR, TAIL_IN_FIT, TEMPERING
from tests.refine.made_up_fits import blank_fit, plain_background, plain_profiles, random_fit


@given(st.integers(0, 1000))
def test_weights_follow_the_noise_and_discount_outliers_and_unusable_readings(seed):
    fit = random_fit(seed)
    fit.readings.usable[7, 1] = 0
    weighed, spectra, background = weigh(fit), fit.compounds.spectra, plain_background(fit)
    fitted = background + fit.band.dense(fit.elution).T @ spectra
    np.testing.assert_allclose(fitted_counts(fit), fitted, rtol=1e-4)
    profiles = fit.band.dense(error_profiles(fit, fit.compounds.model_errors, TAIL_IN_FIT))
    tempered = spectra**TEMPERING * spectra.max(1, keepdims=True) ** (1 - TEMPERING)
    errors = BACKGROUND_IN_FIT * background + profiles.T @ tempered
    variances, residuals = 9 + 0.5 * fitted + errors**2, fit.readings.counts - fitted
    expected = fit.readings.usable / np.maximum(variances, np.abs(residuals) * np.sqrt(variances) / 3)
    np.testing.assert_allclose(weighed.weights, expected, rtol=1e-3)
    np.testing.assert_allclose(weighed.pulls, expected * residuals, rtol=1e-3, atol=1e-5)


@given(st.integers(0, 1000), st.floats(0.005, 0.2))
def test_the_model_error_rises_from_the_apex_to_the_foot_of_each_side(seed, share):
    fit = random_fit(seed)
    levels, far_out = fit.curves.slopes[:, HEIGHT], np.where(fit.curves.sides, 0.7, min(FRONT_ERROR * share, 0.7))
    expected = fit.elution / (levels / share + (1 - levels) / far_out)
    np.testing.assert_allclose(error_profiles(fit, np.full(fit.rank, share), 0.7), expected)


@given(st.floats(60, 180))
def test_a_stored_zero_stands_for_the_mean_reading_below_the_threshold(level):
    fit = blank_fit([np.zeros((9, 1))], floor=400.0, gain=0.0)
    readings = fit.readings._replace(thresholds=np.float32([150]))
    weighed = weigh(replace(fit, readings=readings, background=np.full_like(fit.background, level)))
    deviation = np.hypot(20, BACKGROUND_IN_FIT * level)
    depth = (150 - level) / deviation
    assert weighed.pulls[0, 0] * deviation == pytest.approx(-norm.pdf(depth) / norm.cdf(depth), abs=0.15)


def test_each_run_shows_its_own_threshold():
    noise = np.random.default_rng(0).normal(100, 40, (3, 200, 30)).clip(1)
    runs = [one * (one >= threshold) for one, threshold in zip(noise, (0, 150, 180), strict=True)]
    np.testing.assert_allclose(find_thresholds(runs), [0, 150, 180], rtol=0.03)
    assert find_thresholds([np.zeros((9, 3)), runs[1]])[0] == pytest.approx(150, rel=0.03)


def test_each_run_gets_its_own_noise():
    rng, deviations, gains = np.random.default_rng(0), np.array([10.0, 60.0]), np.array([2.0, 12.0])
    levels = np.tile(np.geomspace(1, 5000, 64), (2, 400, 1))
    counts = rng.normal(levels, np.sqrt(deviations[:, None, None] ** 2 + gains[:, None, None] * levels))
    readings = with_noise(refine(blank_fit(counts, floor=900.0, gain=5.0), 3)).readings
    np.testing.assert_allclose(np.sqrt(readings.floors), deviations, rtol=0.2)
    np.testing.assert_allclose(readings.gains, gains, rtol=0.3)


def test_noise_that_the_instrument_has_smoothed_counts_as_it_does_over_a_peak():
    smoothed = uniform_filter1d(np.random.default_rng(0).normal(0, 30, (1, 1200, 32)), 3, axis=1)
    readings = with_noise(refine(blank_fit(smoothed, floor=300.0, width=8.0), 3)).readings
    assert np.sqrt(readings.floors[0]) == pytest.approx(30, rel=0.15)


@given(st.integers(0, 1000), st.floats(-0.5, 0.5))
def test_each_channel_is_fitted_at_the_moment_when_it_was_read(seed, lag):
    fit = random_fit(seed, runs=1, rank=1, lag=lag)
    peaks = fitted_counts(fit) - plain_background(fit)
    for c in (0, -1):
        expected = fit.compounds.spectra[0, c] * plain_profiles(fit, fit.readings.lags[c])[0]
        inside = (expected > 0) & (fit.band.dense(fit.elution)[0] > 0)  # a lag also moves the ends
        np.testing.assert_allclose(peaks[inside, c], expected[inside], atol=0.015 * expected.max())


def test_the_background_follows_a_rising_bleed_and_passes_under_an_unlisted_peak():
    scans = np.arange(900.0)[:, None]
    bleed = np.tile(200 + 800 * (scans / 900) ** 2, 16)
    counts = np.random.default_rng(0).normal(bleed, 10) + 5000 * np.exp(-(((scans - 400) / 3) ** 2) / 2)
    np.testing.assert_allclose(fitted_counts(refine(blank_fit([counts], floor=100.0), 3)), bleed, rtol=0.05)


def test_peaks_that_fit_badly_do_not_pass_for_noise():
    rng, fit = np.random.default_rng(0), random_fit(0, floor=25.0, gain=5.0)
    fit = replace(fit, parameters=fit.parameters * [20, 1, 1, 1], shape_errors=np.full(fit.heights.shape, 0.25))
    levels, peaks = fitted_counts(fit), fitted_counts(fit) - plain_background(fit)
    misfit = peaks * np.repeat(rng.normal(0, 0.25, len(levels) // 3), 3)[:, None]
    counts = rng.normal(levels + misfit, np.sqrt(25 + 5 * levels)).astype(np.float32)
    fit = replace(fit, readings=fit.readings._replace(counts=counts))
    assert with_noise(with_noise(fit)).readings.gains.max() < 10
    assert with_noise(with_noise(replace(fit, shape_errors=0 * fit.shape_errors))).readings.gains.max() > 20


def test_an_ion_that_the_readings_hardly_show_stays_bounded():
    fit = random_fit(0, rank=1)
    fit = replace(fit, parameters=fit.parameters * [1e-12, 1, 1, 1], background=0 * fit.background)
    assert best_spectra(fit, fit.band.dense(fit.elution), weigh(fit)).values.max() < 1e3
