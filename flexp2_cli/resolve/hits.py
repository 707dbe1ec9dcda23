"""Single-ion peaks in what a fit leaves of each run."""

from dataclasses import dataclass, fields

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.parafac2.data import per_scan
from flexp2_cli.refine.signal import Signal
from flexp2_cli.resolve.evidence import BY_CHANCE, lasting

FLAT = np.inf  # the width of a background
_NARROWEST = 1.2  # scans
_WIDTH_STEP = 2.5  # from one filter to the next; a peak between two loses 5%
_PROBES = 16  # scans of each sample, from which a pedestal is measured
_BELLS_IN_A_SLICE = 5  # widths that a bell needs; a wider one cannot be told from a background
_STEEPEST = 2  # a reading against its neighbours; a lone spike above that is cut down before the search
SCANS_PER_WIDTH = 2 * np.sqrt(np.pi)  # that a bell counts as


@dataclass(frozen=True)
class Leftover:
    """N x n each."""

    residuals: np.ndarray
    pedestals: np.ndarray  # the part of them that lasts through the sample
    noise: np.ndarray  # variance
    leeway: np.ndarray  # standard deviation

    @classmethod
    def of(cls, signal: Signal) -> "Leftover":
        offsets = signal.readings.offsets
        some = offsets[:-1, None] + (np.diff(offsets)[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES).astype(np.intp)
        ranked = np.sort(signal.residuals[some], axis=1)  # K x probes x n
        pedestals = per_scan(np.maximum(ranked[:, _PROBES // 4 : _PROBES // 2 + 1].mean(1), 0), offsets)
        return cls(signal.residuals, pedestals, signal.readings.noise(signal.fitted), signal.leeway())


@dataclass(frozen=True)
class Hits:
    """Each is one ion of one sample, seen at one time through a filter of one width."""

    places: np.ndarray  # equal for the hits that differ only in their ion
    samples: np.ndarray
    times: np.ndarray  # seconds after the slice's first scan
    widths: np.ndarray  # seconds
    ions: np.ndarray
    heights: np.ndarray
    gains: np.ndarray  # chi-square beyond chance

    def where(self, kept: np.ndarray) -> "Hits":
        return Hits(*(getattr(self, field.name)[kept] for field in fields(self)))


def find_hits(signal: Signal, leftover: Leftover, narrowest: float) -> Hits:
    """Filters run from about `narrowest` (seconds) to a flat one."""
    readings = signal.readings
    offsets, longest = readings.offsets, int(np.diff(readings.offsets).max())
    width = max(_NARROWEST, narrowest / readings.scan_time)
    bumps, taken = lasting(leftover.residuals - leftover.pedestals, _STEEPEST), 0
    parts: list[tuple[np.ndarray, ...]] = []
    while True:
        is_flat = width > longest / _BELLS_IN_A_SLICE and bool(parts)
        block = longest if is_flat else max(1, round(width / _NARROWEST))  # scans that are summed first
        taps = np.ones(1) if is_flat else np.exp(-((np.arange(-2, 3) * block / width) ** 2) / 2)
        blocks = -(-longest // block)
        heights, gains = np.zeros((2, len(offsets) - 1, blocks, bumps.shape[1]), np.float32)
        cells = float(longest) if is_flat else SCANS_PER_WIDTH * width
        residuals = leftover.residuals if is_flat else bumps
        _filter(heights, gains, residuals, leftover.noise, leftover.leeway, offsets, block, taps.astype("f4"), cells)
        found = np.flatnonzero(gains)
        places, ions = np.divmod(found, gains.shape[2])
        samples, positions = np.divmod(places, blocks)
        middles = np.minimum(offsets[samples] + (positions + 0.5) * block - 0.5, offsets[samples + 1] - 1)
        times = np.interp(middles, np.arange(offsets[-1]), readings.times)
        widths = np.full(len(found), FLAT if is_flat else width * readings.scan_time)
        parts.append((taken + places, samples, times, widths, ions, heights.ravel()[found], gains.ravel()[found]))
        if is_flat:
            return Hits(*map(np.concatenate, zip(*parts, strict=True)))
        width, taken = width * _WIDTH_STEP, taken + gains.shape[0] * blocks


@kernel
def _filter(
    heights: np.ndarray,
    gains: np.ndarray,
    residuals: np.ndarray,
    noise: np.ndarray,
    leeway: np.ndarray,
    offsets: np.ndarray,
    block: int,
    taps: np.ndarray,
    cells: float,
) -> None:
    """K x blocks x n: the least-squares height of a bell at each block of scans, and its gain where it has one."""
    blocks, size, reach, repeats = heights.shape[1], heights.shape[2], len(taps) // 2, np.float32(cells)
    pulls, weights = np.zeros((blocks, size), np.float32), np.zeros((blocks, size), np.float32)
    for k in range(len(heights)):
        for b in range(blocks):
            for c in range(size):
                pulls[b, c] = weights[b, c] = 0
            for t in range(offsets[k] + b * block, min(offsets[k] + (b + 1) * block, offsets[k + 1])):
                for c in range(size):
                    weight = np.float32(1) / (noise[t, c] + repeats * leeway[t, c] * leeway[t, c])
                    pulls[b, c] += weight * residuals[t, c]
                    weights[b, c] += weight
        for b in range(blocks):
            height, gain = heights[k, b], gains[k, b]
            for other in range(max(b - reach, 0), min(b + reach + 1, blocks)):
                tap = taps[other - b + reach]
                for c in range(size):
                    height[c] += tap * pulls[other, c]
                    gain[c] += tap * tap * weights[other, c]
            for c in range(size):
                pull = max(height[c], np.float32(0))
                height[c] = pull / (gain[c] + np.float32(1e-30))
                gain[c] = max(pull * height[c] - np.float32(BY_CHANCE), np.float32(0))
