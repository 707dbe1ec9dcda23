"""The counts that refinement fits, and what the detector does to them."""

from typing import NamedTuple

import numpy as np

_PER_SCAN = ("counts", "usable", "times", "floors", "gains", "thresholds")


class Readings(NamedTuple):
    """N scans of K samples, on n channels."""

    counts: np.ndarray  # N x n, float32, as recorded
    usable: np.ndarray  # N x n, float32: 0 where a reading is saturated, near 0 where its ion flickers, else 1
    times: np.ndarray  # N, seconds after the slice's first scan
    offsets: np.ndarray  # K + 1
    floors: np.ndarray  # N, float32: the variance of a reading near zero
    gains: np.ndarray  # N, float32: the variance added per count
    thresholds: np.ndarray  # N, float32: smaller readings were stored as zero
    mz: np.ndarray  # n, rising
    channel_floors: np.ndarray  # n, float32: further variance, as in a channel from which a blank was subtracted
    channel_misfits: np.ndarray  # K x n, float32: further variance, for what the fit leaves there scan after scan
    scan_time: float  # seconds from one scan to the next
    lags: np.ndarray  # n, float32: scans by which a channel is read after the time of its scan

    def channels(self, chosen: np.ndarray) -> "Readings":
        return self._replace(
            counts=self.counts.take(chosen, axis=1),
            usable=self.usable.take(chosen, axis=1),
            mz=self.mz[chosen],
            channel_floors=self.channel_floors[chosen],
            channel_misfits=self.channel_misfits.take(chosen, axis=1),
            lags=self.lags[chosen],
        )

    def scans_of(self, samples: np.ndarray) -> np.ndarray:
        return np.concatenate([np.arange(self.offsets[k], self.offsets[k + 1]) for k in samples])

    def samples(self, chosen: np.ndarray) -> "Readings":
        scans = self.scans_of(chosen)
        cut = {name: getattr(self, name)[scans] for name in _PER_SCAN}
        return self._replace(
            offsets=np.append(0, np.diff(self.offsets)[chosen].cumsum()),
            channel_misfits=self.channel_misfits[chosen],
            scan_time=usual_scan_time(cut["times"]),
            **cut,
        )

    def noise(self, levels: np.ndarray) -> np.ndarray:
        """N x n: the variance of readings whose true values are `levels`."""
        return self.floors[:, None] + self.channel_floors + self.gains[:, None] * np.maximum(levels, 0)


def usual_scan_time(times: np.ndarray) -> float:
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
