"""One sample as its file holds it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from flexp2_cli.records.mass_scale import MassScale


@dataclass(frozen=True)
class InputFile:
    name: str
    size: int  # bytes
    sha256: str
    # Both are "" where unknown. They describe the run, and take no part in telling whether a file has changed.
    path: str = field(default="", compare=False)  # absolute
    polarity: str = field(default="", compare=False)

    def of_run(self, run: "Run") -> "InputFile":
        """With what reading the file has shown."""
        return replace(self, path=str(run.path.absolute()), polarity=run.polarity)


@dataclass(frozen=True)
class Run:
    """The scans of one run, or of a window of it. Scan i holds the points `offsets[i]:offsets[i + 1]`.

    Times are in seconds, and intensities in counts. Masses are as recorded; `fit` applies the `mass_scale`.

    Example:
        >>> import flexp2_cli as flexp2
        >>> run = flexp2.read_runs(flexp2.example_runs())[0]
        >>> first_scan = slice(run.offsets[0], run.offsets[1])
        >>> len(run.masses[first_scan]) == len(run.intensities[first_scan]) > 0
        True
    """

    sample: str
    path: Path
    format: str
    times: np.ndarray  # seconds, strictly rising
    offsets: np.ndarray  # scans + 1
    masses: np.ndarray  # points, as recorded
    intensities: np.ndarray  # points, counts
    time_span: tuple[float, float]  # first and last scan of the whole run, seconds
    mz_span: tuple[float, float]  # the range that the instrument measured
    saturated: np.ndarray | None = None  # points, bool
    warnings: tuple[str, ...] = ()
    # The fields below describe the whole run, whichever window was read.
    ceiling: float | None = None  # the intensity at which the detector clipped
    # Rows of (from second, until second, lowest m/z, highest m/z): a row per SIM ion, or per segment
    # of a scan program. None where all of mz_span was measured all the time.
    program: np.ndarray | None = None
    # False where the file declares no range: mz_span is then only what occurred, and the last two
    # fields, set against those of other runs, tell whether more was measured.
    span_is_known: bool = True
    mz_census: np.ndarray | None = None  # points at each nominal mass, from 0
    mz_reach: np.ndarray | None = None  # stretches of the run x 2: the lowest and highest m/z in each
    mass_scale: MassScale = field(default_factory=MassScale)  # for binning; every m/z above is as recorded
    # Rows of (after second, before second) in which scans are missing, or empty because the detector was off.
    # Infinite where it was off from the start or until the end.
    gaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    polarity: str = ""  # of the scans that are kept: positive, negative, mixed, or "" where the file does not say

    def __repr__(self) -> str:
        return f"<Run {self.sample!r} of {len(self.times)} scans>"

    @property
    def measured_span(self) -> tuple[float, float]:
        """Like `time_span`, without the ends at which the detector was off."""
        starts, ends = self.gaps[np.isinf(self.gaps[:, 0]), 1], self.gaps[np.isinf(self.gaps[:, 1]), 0]
        return float(starts.max(initial=self.time_span[0])), float(ends.min(initial=self.time_span[1]))


def within(times: np.ndarray, window: tuple[float, float] | None) -> np.ndarray:
    """Which times lie in a window of seconds, ends included despite rounding. None takes them all."""
    if window is None:
        return np.ones(len(times), bool)
    return (times >= window[0] - 1e-6) & (times <= window[1] + 1e-6)
