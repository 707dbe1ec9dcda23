from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.prepare.deskew import deskew, estimate_skew, sweep_positions
from flexp2_cli.prepare.noise import estimate_noise
from flexp2_cli.prepare.saturation import fill_saturated
from flexp2_cli.records.slices import Slices
from tests.resolve.mixtures import mixture


@given(st.floats(-1.2, 1.2))
def test_deskewing_moves_every_channel_to_the_middle_of_the_sweep(skew):
    scans, mz = np.arange(40.0), np.linspace(50, 250, 9)
    counts = np.exp(-(((scans[:, None] + skew * (mz - 150) / 200 - 20) / 2.5) ** 2) / 2)
    moved = deskew(counts, skew * sweep_positions(Slices(("a",), (0, 1), mz, (50, 250), (scans,), (counts,))))
    np.testing.assert_allclose(moved, np.tile(counts[:, 4:5], 9), atol=0.004)


@pytest.mark.parametrize("skew", [-1.0, 0.0, 0.5])
def test_skew_is_pooled_over_windows(skew):
    windows = [mixture(seed=seed, skew=skew).slices() for seed in range(3)]
    assert estimate_skew(windows) == pytest.approx(skew, abs=0.05 if skew else 0)


def test_noise_shows_no_skew():
    assert estimate_skew([mixture(height=1e-3).slices()]) == 0
    assert estimate_skew([]) == 0


@pytest.mark.parametrize(("deviation", "gain"), [(15.0, 4.0), (50.0, 30.0)])
def test_noise_is_measured_under_peaks(deviation, gain):
    rng = np.random.default_rng(0)
    clean = mixture(noise=0.0, shot_noise=0.0, threshold=0.0).slices().counts
    noise = estimate_noise([one + rng.normal(0, np.sqrt(deviation**2 + gain * one)) for one in clean])
    assert noise.gain == pytest.approx(gain, rel=0.25)
    assert np.sqrt(noise.floor) == pytest.approx(deviation, rel=0.35)


def test_flat_tops_are_rebuilt_from_the_other_channels():
    whole = mixture().slices()
    ceiling = 0.4 * max(one.max() for one in whole.counts)
    masks = tuple(one >= ceiling for one in whole.counts)
    clipped = replace(whole, counts=tuple(np.minimum(one, ceiling) for one in whole.counts), saturated=masks)
    hidden = np.concatenate(masks)
    rebuilt = fill_saturated(np.concatenate(clipped.counts), np.concatenate(clipped.saturated))
    np.testing.assert_allclose(rebuilt[hidden], np.concatenate(whole.counts)[hidden], rtol=0.08)
