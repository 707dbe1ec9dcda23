"""The counts that are fitted, and what the detector does to them."""

from typing import NamedTuple

import numpy as np


class Readings(NamedTuple):
    """N scans of K runs, on n channels. Each run's background is a broken line through some of the J knots."""

    counts: np.ndarray  # N x n, float32, as recorded
    usable: np.ndarray  # N x n, float32: 0 where a reading is saturated or was not taken, near 0 where it flickers
    times: np.ndarray  # N, seconds on the common axis
    durations: np.ndarray  # N, the seconds that each scan counts for
    offsets: np.ndarray  # K + 1
    scan_times: np.ndarray  # K, seconds from one scan to the next
    floors: np.ndarray  # K, float32: the variance of a reading near zero
    gains: np.ndarray  # K, float32: the variance added per count
    thresholds: np.ndarray  # K, float32: smaller readings were stored as zero
    channel_floors: np.ndarray  # n, float32: further variance, as in a channel from which a blank was subtracted
    mz: np.ndarray  # n, rising
    lags: np.ndarray  # n, float32: scans by which a channel is read after the time of its scan
    knots: np.ndarray  # N, the knot before each scan
    along: np.ndarray  # N, float32: how far the scan lies towards the next knot, from 0 to 1

    @property
    def runs(self) -> int:
        return len(self.offsets) - 1
