"""Noise, threshold and skew against their plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from flexp2_cli.refine.detector import learn_noise
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.threshold import find_thresholds, residuals_of
from flexp2_cli.refine.weights import weigh, with_misfits


def readings_of(counts, samples=1, floor=9.0, gain=0.5, threshold=0.0, lags=0.0):
    scans, size = counts.shape
    per_scan = (np.full(scans, value, np.float32) for value in (floor, gain, threshold))
    times, zeros = np.tile(np.arange(scans / samples), samples), np.zeros(size, np.float32)
    counts, offsets = counts.astype(np.float32), np.arange(samples + 1) * (scans // samples)
    mz, lags = 40.0 + 5 * np.arange(size), zeros + np.float32(lags)
    return Readings(
        counts, np.ones_like(counts), times, offsets, *per_scan, mz, zeros, np.tile(zeros, (samples, 1)), 1.0, lags
    )


def test_weights_follow_the_noise_and_discount_outliers_saturation_and_lasting_misfit():
    counts = 100 + np.random.default_rng(0).normal(0, 3, (45, 4))
    counts[5, 0] += 1000
    counts[:, 3] += 20
    readings = readings_of(counts)
    readings.usable[7, 1] = 0
    signal = Signal(readings, np.ones((4, 1)), np.full((45, 1), 100.0), np.array([False]))
    variance = 9 + 0.5 * 100 + (LEEWAY * 100) ** 2
    expected = readings.usable / np.maximum(variance, np.abs(counts - 100) * np.sqrt(variance) / 3)
    np.testing.assert_allclose(weigh(signal)[0], expected, rtol=1e-4)
    misfits = with_misfits(signal).channel_misfits[0]
    assert misfits[3] > 100 * misfits[1:3].max()


@given(st.floats(60, 180))
def test_a_stored_zero_stands_for_the_mean_reading_below_the_threshold(level):
    readings = readings_of(np.zeros((1, 1)), floor=400.0, gain=0.0, threshold=150.0)
    depth = (150 - level) / 20
    expected = -20 * norm.pdf(depth) / norm.cdf(depth)
    assert residuals_of(readings, np.full((1, 1), level, np.float32))[0, 0] == pytest.approx(expected, abs=0.15 * 20)


def test_each_run_shows_its_own_threshold():
    noise = np.random.default_rng(0).normal(100, 40, (3, 200, 30)).clip(1)
    runs = [one * (one >= threshold) for one, threshold in zip(noise, (0, 150, 180), strict=True)]
    np.testing.assert_allclose(find_thresholds(runs), [0, 150, 180], rtol=0.03)
    assert find_thresholds([np.zeros((9, 3)), runs[1]])[0] == pytest.approx(150, rel=0.03)


def test_each_run_gets_its_own_noise():
    rng, deviations, gains = np.random.default_rng(0), np.array([10.0, 60.0]), np.array([2.0, 12.0])
    elution = np.tile(3000 * np.exp(-(((np.arange(120) - 60) / 8) ** 2) / 2), 2)[:, None]
    spectra = rng.random((60, 1))
    clean = elution @ spectra.T
    variances = np.repeat(deviations**2, 120)[:, None] + np.repeat(gains, 120)[:, None] * clean
    readings = readings_of(rng.normal(clean, np.sqrt(variances)), 2, floor=900.0, gain=5.0)
    learnt = learn_noise(Signal(readings, spectra, elution, np.array([True])))
    np.testing.assert_allclose(np.sqrt(learnt.floors[[0, -1]]), deviations, rtol=0.2)
    np.testing.assert_allclose(learnt.gains[[0, -1]], gains, rtol=0.3)


@given(st.floats(-0.5, 0.5), st.floats(0.9, 4), st.floats(19, 20))
def test_each_channel_is_fitted_at_the_moment_when_it_was_read(lag, width, apex):
    def bell(scans):
        return np.exp(-(((scans - apex) / width) ** 2) / 2)[:, None]

    scans = np.arange(40.0)
    signal = Signal(readings_of(np.zeros((40, 1)), lags=lag), np.ones((1, 1)), bell(scans), np.array([True]))
    np.testing.assert_allclose(signal.fitted, bell(scans + lag), atol=0.015)
