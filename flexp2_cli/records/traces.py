"""The readings and the fit under one area, and what they are cut from."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.slices import Slices


@dataclass(frozen=True)
class Components:
    """The R components whose profiles a measurement holds, on n channels."""

    mz: np.ndarray  # n
    lags: np.ndarray  # n: scans by which each is read after the time of its scan
    spectra: np.ndarray  # R x n
    widths: np.ndarray  # R, seconds


@dataclass(frozen=True)
class FittedReadings:
    """The readings of one interval, with their fit."""

    slices: Slices
    components: Components
    measurements: tuple[Measurement, ...]  # of each slice
    places: tuple[int | None, ...]  # each column of the model as one of the components; None for baseline and noise


@dataclass(frozen=True)
class Trace:
    """One compound in one run: m scans of I of the n channels, and all n at its apex. Intensities are counts."""

    times: np.ndarray  # m, seconds as recorded
    apex: int  # among those scans
    channels: np.ndarray  # I
    raw: np.ndarray  # I x m, as binned; NaN where the ion was not measured
    saturated: np.ndarray  # I x m, bool
    layers: np.ndarray  # I x 3 x m: the compound, its neighbours and the background, which add up to the fit
    spectrum: np.ndarray  # n, as binned
    others: np.ndarray  # n: how much of that the neighbours and the background give
