"""Small fits with known parameters, and the model written out plainly."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from flexp2_cli.records.compounds import Instrument
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.refine.shape import KNOTS, SIDE
from flexp2_cli.resolve.problem import empty_fit

SCANS, CHANNELS = 90, 32


def blank_fit(counts, floor=9.0, gain=0.5, lag=0.0, width=3.0):
    """Of runs with a scan a second; without compounds."""
    size = counts[0].shape[1]
    mz, times = 40.0 + 5 * np.arange(size), tuple(np.arange(len(one), dtype=float) for one in counts)
    slices = Slices(tuple(map(str, range(len(counts)))), (0.0, 1.0), mz, (mz[0], mz[-1]), times, tuple(counts))
    instrument = Instrument(mz, lag * np.linspace(-1, 1, size), width, 1.0, 1.0, floor, gain, 0.0)
    return empty_fit(slices, instrument, np.arange(size))


def random_fit(seed, runs=2, rank=4, **instrument):
    """Overlapping peaks of any shape, over readings that they do not fit."""
    rng = np.random.default_rng(seed)
    fit = blank_fit(rng.uniform(50, 150, (runs, SCANS, CHANNELS)), **instrument)
    spectra = rng.random((rank, CHANNELS)) * (rng.random((rank, CHANNELS)) < 0.6) + np.eye(rank, CHANNELS)
    compounds = new_compounds(spectra, rng.uniform(15, SCANS - 15, rank), rng.uniform(2, 3, rank))
    compounds = replace(compounds, flanks=compounds.flanks + rng.normal(0, 0.1, compounds.flanks.shape))
    parameters = rng.uniform([200, -1, -0.1, -0.2], [900, 1, 0.1, 0.2], (runs, rank, 4))
    return fit.plus(compounds, True, parameters, np.zeros_like(parameters))


def plain_profile(compounds, r, parameters, times):
    height, shift, stretch, lean = parameters
    u = (times - compounds.times[r] - shift) / (compounds.widths[r] * np.exp(stretch))
    v, grid = u + lean * (np.sqrt(1 + u**2) - 1), np.linspace(0, KNOTS[-1], 200_001)
    front, tail = (
        np.interp(np.abs(v), grid, cumulative_trapezoid(np.interp(grid, KNOTS, np.exp([0, *side])), grid, initial=0))
        for side in compounds.flanks[r].reshape(2, SIDE)
    )
    is_inside = (v >= -compounds.ends[r, 0]) & (v <= compounds.ends[r, 1])
    return height * np.exp(-(np.where(v > 0, tail, front) ** 2) / 2) * is_inside


def plain_profiles(fit, lag=0.0):
    """R x N"""
    times = np.arange(SCANS) + lag
    return np.array(
        [
            np.concatenate([plain_profile(fit.compounds, r, own[r], times) for own in fit.parameters])
            for r in range(fit.rank)
        ]
    )


def plain_background(fit):
    knots, along = fit.readings.knots, fit.readings.along[:, None]
    return (1 - along) * fit.background[knots] + along * fit.background[knots + 1]
