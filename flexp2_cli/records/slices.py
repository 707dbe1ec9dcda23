"""One interval of every sample, on common channels."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.run import InputFile


@dataclass(frozen=True)
class Slices:
    samples: tuple[str, ...]
    interval: tuple[float, float]  # minutes, as asked for
    mz: np.ndarray  # n channels, rising
    mz_span: tuple[float, float]  # the range that the instrument swept, before any channel was left out
    times: tuple[np.ndarray, ...]  # per sample: seconds as recorded, strictly rising
    counts: tuple[np.ndarray, ...]  # per sample: scans x n
    saturated: tuple[np.ndarray, ...] | None = None  # like counts, bool
    inputs: tuple[InputFile, ...] = ()
    warnings: tuple[str, ...] = ()
    mass_scales: tuple[MassScale, ...] = ()  # per sample, as binning used them
