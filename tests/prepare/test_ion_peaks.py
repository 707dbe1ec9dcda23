from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate1d

from flexp2_cli.prepare.ion_peaks import filtered, find_ion_peaks

SCANS = np.arange(1200)
TIMES, MZ = 300 + SCANS / 4, np.arange(40.0, 60)


def peak(centre, width):
    return np.exp(-(((SCANS - centre) / width) ** 2) / 2)


def detected(signal):
    return np.random.default_rng(0).poisson(signal + 200 + SCANS[:, None] / 4).astype(float)


def clear_peaks(signal):
    found = find_ion_peaks(TIMES, MZ, detected(signal))
    return replace(
        found, **{name: value[found.strengths > 8] for name, value in vars(found).items() if name != "width"}
    )


@pytest.mark.parametrize("width", [1.5, 3, 8])
def test_peaks_have_their_time_ion_height_and_width(width):
    signal = np.zeros((len(SCANS), len(MZ)))
    for channel, centre in [(2, 200.3), (7, 600.7), (11, 950)]:
        signal[:, channel] = 5e4 * peak(centre, width)
    found = clear_peaks(signal)
    assert found.mz.tolist() == [42, 47, 51]
    assert found.times == pytest.approx(300 + np.array([200.3, 600.7, 950]) / 4, abs=0.05)
    assert found.heights == pytest.approx([5e4] * 3, rel=0.1)
    assert found.width == pytest.approx(width / 4, rel=0.1)


def test_a_small_peak_is_found_under_one_a_thousand_times_taller():
    signal = np.zeros((len(SCANS), len(MZ)))
    signal[:, 3], signal[:, 9] = 3e5 * peak(500, 3), 300 * peak(503, 3)
    assert clear_peaks(signal).mz.tolist() == [43, 49]


def test_a_tail_is_followed_farther_than_the_front():
    signal = np.zeros((len(SCANS), len(MZ)))
    signal[:, 1] = signal[:, 2] = 1e5 * peak(200, 3)
    signal[:, 3] = 1e4 * np.convolve(peak(600, 3), np.exp(-np.arange(80) / 8))[: len(SCANS)]
    found = clear_peaks(signal)
    assert found.tails[-1] > 1.5 * found.leads[-1]


@pytest.mark.parametrize("counts", [detected(np.zeros((len(SCANS), len(MZ)))), np.zeros((len(SCANS), len(MZ)))])
def test_a_rising_baseline_or_an_empty_run_has_no_strong_peak(counts):
    assert not np.any(find_ion_peaks(TIMES, MZ, counts).strengths > 8)


@given(st.integers(1, 200), st.integers(0, 40))
def test_the_filter_agrees_with_scipys(scans, reach):
    rng = np.random.default_rng(scans)
    traces, taps = rng.random((3, scans), np.float32), rng.normal(size=2 * reach + 1)
    np.testing.assert_allclose(filtered(traces, taps), correlate1d(traces, taps, mode="nearest"), atol=1e-4)
