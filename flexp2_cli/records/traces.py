"""The readings and the fit under one area, and what they are cut from."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.compounds import Instrument
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.slices import Slices


@dataclass(frozen=True)
class Components:
    """The R components whose profiles a measurement holds, on the instrument's n channels."""

    instrument: Instrument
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
class Traces:
    """W compounds in one run: up to m scans of up to I of the n channels, and all n at each apex, in counts.

    A compound with fewer scans or ions repeats its last.
    """

    scan_counts: np.ndarray  # W
    ion_counts: np.ndarray  # W
    times: np.ndarray  # W x m, seconds as recorded
    apexes: np.ndarray  # W, among those scans
    channels: np.ndarray  # W x I
    raw: np.ndarray  # W x I x m, as binned; NaN where the ion was not measured
    saturated: np.ndarray  # W x I x m, bool
    layers: np.ndarray  # W x I x 3 x m: the compound, its neighbours and the background, which add up to the fit
    spectra: np.ndarray  # W x n, as binned
    others: np.ndarray  # W x n: how much of that the neighbours and the background give
