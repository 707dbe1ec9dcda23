"""One sample as its file holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class InputFile:
    name: str
    size: int  # bytes
    sha256: str


@dataclass(frozen=True)
class Run:
    """The scans of one run, or of a window of it. Scan i holds the points `offsets[i]:offsets[i + 1]`."""

    sample: str
    path: Path
    format: str
    times: np.ndarray  # seconds, strictly rising
    offsets: np.ndarray  # scans + 1
    masses: np.ndarray  # points
    intensities: np.ndarray  # points, counts
    time_span: tuple[float, float]  # first and last scan of the whole run, seconds
    mz_span: tuple[float, float]  # the range that the instrument measured
    saturated: np.ndarray | None = None  # points, bool
    warnings: tuple[str, ...] = ()
