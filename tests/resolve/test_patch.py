import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.refine.flicker import FLICKERING
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import Signal
from flexp2_cli.resolve.patch import unsteadiness, weigh_patch


@given(st.integers(0, 2**16))
def test_the_patch_matches_plain_array_expressions(seed):
    rng, single = np.random.default_rng(seed), np.float32
    counts = single(rng.uniform(0, 100, (30, 12)) * (rng.random((30, 12)) > 0.3))
    usable = single(rng.choice([1, 1, FLICKERING], counts.shape))
    floors, gains, thresholds = single(rng.uniform(1, 30, (3, 30)))
    extra, no_lags, times = single(rng.uniform(0, 5, 12)), np.zeros(12, single), np.arange(30.0)
    per_channel = np.arange(12.0), extra, no_lags[None]
    readings = Readings(counts, usable, times, np.array([0, 30]), floors, gains, thresholds, *per_channel, 1.0, no_lags)
    signal = Signal(readings, rng.random((12, 1)), rng.uniform(0, 50, (30, 1)), np.ones(1, bool))
    scans, ions = np.arange(4, 25), np.sort(rng.choice(12, 7, replace=False))
    profile, spectrum, cells = signal.elution[scans, 0], signal.spectra[ions, 0], np.ix_(scans, ions)
    levels, leeways = single(rng.uniform(0, 50, (2, 21, 7)))
    patch = weigh_patch(signal, scans, ions, profile, levels.copy(), leeways.copy(), 1.5)

    hidden = np.where((counts[cells] == 0) & (levels < thresholds[scans, None]), 4, 1)
    noise = (floors[scans, None] + extra[ions] + gains[scans, None] * levels) * 1.5 * hidden / usable[cells]
    weights, residuals = 1 / (noise + leeways**2), signal.residuals[cells]
    np.testing.assert_allclose(patch[:3], [1 / noise, weights, weights * residuals], rtol=1e-4)
    excess = np.diff(residuals, 2, axis=0) ** 2 / 6 - 2 * (noise * usable[cells] ** 2)[1:-1]
    squares, inner = profile[1:-1] ** 2, weights[1:-1]
    rough = (np.maximum(squares @ (inner * excess), 0) + 2 * extra[ions] * (squares @ inner)) / (squares**2 @ inner)
    flickering = (counts * (usable == FLICKERING))[cells].sum(0) / counts[cells].sum(0)
    expected = rough + (flickering * spectrum) ** 2
    np.testing.assert_allclose(
        unsteadiness(patch, extra[ions], profile.max(), spectrum), expected, rtol=1e-3, atol=1e-5
    )
