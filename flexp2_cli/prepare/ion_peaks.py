"""Find the peaks of every single-ion chromatogram, which show compounds that the total current hides."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexp2_cli.prepare.noise import Noise, estimate_noise
from flexp2_cli.prepare.peak_width import DEFAULT_WIDTH, typical_width
from flexp2_cli.records.survey import IonPeaks

_LEAST_STRENGTH = 5.0
_BROAD = 3  # the second filter, in widths of the typical peak
_CELLS_AT_ONCE = 300_000
_FILTERED_AT_ONCE = 64  # scans
_REACH = 12  # widths; the farthest that a tail is followed
_FLAT = 0.002  # a flank that falls by less than this share of the height per width has ended
_STRETCH = 16  # scans
_NOISE_REACH = 60  # widths over which a channel's own noise is measured


def find_ion_peaks(
    times: np.ndarray, mz: np.ndarray, counts: np.ndarray, changes: Sequence[int] | np.ndarray = ()
) -> IonPeaks:
    """`counts` is scans x channels, and `times` is in seconds. From the scans `changes` on, other ions are measured."""
    by_channel = np.ascontiguousarray(counts.T, np.float32)
    used = np.flatnonzero(by_channel.any(1))
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    if len(times) < 5 or not len(used):
        return IonPeaks(*np.zeros((6, 0)), width=DEFAULT_WIDTH * step)  # type: ignore[misc]
    width, noise = typical_width(by_channel), _run_noise(by_channel[used])
    blocks, at_once = [], 1 + _CELLS_AT_ONCE // len(times)
    for start, stop in pairwise([0, *changes, len(times)]):
        for first in range(0, len(used) if stop > start else 0, at_once):
            channels = used[first : first + at_once]
            block = _block_peaks(_without_spikes(by_channel[channels, start:stop]), width, noise)
            block[0] += start
            block[1] = mz[channels[block[1].astype(int)]]
            blocks.append(block)
    found = np.hstack(blocks)
    scans, ions, heights, strengths, leads, tails = found[:, np.argsort(found[0], kind="stable")]
    apexes = np.interp(scans, np.arange(len(times)), times)
    return IonPeaks(apexes, ions, heights, strengths, leads * step, tails * step, width * step)


def _without_spikes(traces: np.ndarray) -> np.ndarray:
    """A reading far above both its neighbours, on a channel that is otherwise empty or not, is no peak."""
    beside = np.maximum(np.maximum(traces[:, :-2], traces[:, 2:]), 0)
    return np.hstack(
        [traces[:, :1], np.where(traces[:, 1:-1] > 10 * beside, beside, traces[:, 1:-1]), traces[:, 1:][:, -1:]]
    )


def _run_noise(traces: np.ndarray) -> Noise:
    """Peaks of a few scans, and a few noisy channels, pass for noise. So this errs low, and `_own_noise` makes up."""
    some, whole = traces[:: 1 + len(traces) // 100], traces.shape[1] // _STRETCH * _STRETCH
    floor, gain = estimate_noise([some.T])
    if 0 < (stored := some > 0).mean() < 0.5:  # most of the noise lies below the threshold
        floor = min(floor, (0.75 * float(np.quantile(some[stored], 0.05))) ** 2)
    stretches = traces[:, :whole].reshape(-1, _STRETCH)
    lit = stretches[stretches.mean(1) > np.sqrt(floor)].astype(np.float64)
    gains = (np.diff(lit, 2) ** 2).mean(1) / 6 / lit.mean(1)
    for chosen in (gains, gains[lit.min(1) > 0]):  # in a sparse run, only the second are mostly background
        gain = min(gain, float(np.median(chosen))) if len(chosen) else gain
    return Noise(floor, gain)


def _block_peaks(traces: np.ndarray, width: float, noise: Noise) -> np.ndarray:
    """Rows: scan, channel, height, strength, lead and tail. A broad peak counts where no narrow one does."""
    if traces.shape[1] < 2 * _BROAD:
        return np.zeros((6, 0))
    narrow = _maxima(traces, width, noise, _LEAST_STRENGTH / 2)
    # Adding up neighbouring scans makes a broad peak as narrow as the typical one.
    whole = traces.shape[1] // _BROAD * _BROAD
    summed = sum(traces[:, offset:whole:_BROAD] for offset in range(_BROAD))
    broad = _maxima(np.asarray(summed), width, Noise(_BROAD * noise.floor, noise.gain), _LEAST_STRENGTH)
    broad *= np.array([_BROAD, 1, 1 / _BROAD, 1, _BROAD, _BROAD])[:, None]
    broad[0] += (_BROAD - 1) / 2
    return _combined(narrow, broad, width)


def _combined(narrow: np.ndarray, broad: np.ndarray, width: float) -> np.ndarray:
    """The broad filter is also the more sensitive to a faint narrow peak, which must keep its narrow flanks."""
    if not narrow.size:
        return broad
    stride = max(narrow[0].max(), broad[0].max(initial=0)) + 10 * _BROAD * width
    places, wanted = narrow[1] * stride + narrow[0], broad[1] * stride + broad[0]
    nearest = _nearest(places, wanted)
    is_narrow = (np.abs(places[nearest] - wanted) < 1.5 * width) & (narrow[3, nearest] > broad[3] / 2)
    faint = is_narrow & (narrow[3, nearest] < _LEAST_STRENGTH)
    narrow[3, nearest[faint]] = broad[3, faint]
    clear = narrow[3] >= _LEAST_STRENGTH
    taken = np.append(places[clear], np.inf)
    alone = np.abs(taken[_nearest(taken, wanted)] - wanted) > 2 * _BROAD * width
    return np.hstack([narrow[:, clear], broad[:, alone]])


def _nearest(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)


def _maxima(traces: np.ndarray, width: float, noise: Noise, least: float) -> np.ndarray:
    """Maxima of the curvature at one width, which a sloping baseline does not have."""
    grid = np.arange(-int(4 * width + 1), int(4 * width + 1) + 1) / width
    bell = np.exp(-(grid**2) / 2)
    hat = (1 - grid**2) * bell
    hat -= hat.mean()
    curvature = filtered(traces, hat / np.linalg.norm(hat))
    padded = np.pad(curvature, ((0, 0), (1, 1)), "reflect")  # so that a peak may be cut off by an end
    is_top = (curvature > least * np.sqrt(noise.floor)) & (curvature > padded[:, :-2])
    channels, scans = np.nonzero(is_top & (curvature >= padded[:, 2:]))
    before, top, after = (padded[channels, scans + step].astype(np.float64) for step in range(3))
    level, own = np.maximum(_around(traces, channels, scans, hat**2), 0), _own_noise(curvature, width)
    own = own[channels, scans * own.shape[1] // traces.shape[1]]
    strengths = top / np.maximum(np.sqrt(noise.floor + noise.gain * level), own)
    apexes = scans + (before - after) / (2 * (before - 2 * top + after))
    found = np.array([apexes, channels, top * np.linalg.norm(hat) / (hat @ bell), strengths])
    kept = strengths >= least
    box = np.ones(2 * int(width / 2) + 1)
    smooth = filtered(traces, box / len(box))
    flanks = [_flank(smooth, channels[kept], scans[kept], side * width) for side in (-1, 1)]
    return np.vstack([found[:, kept], *flanks])


def filtered(traces: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each row correlated with an odd number of taps, with its ends held. As a product of matrices, for speed."""
    scans, reach, size = traces.shape[1], len(taps) // 2, _FILTERED_AT_ONCE
    band = sliding_window_view(np.pad(taps, size - 1), size)[:, ::-1].astype(np.float32)
    padded = np.pad(traces, ((0, 0), (reach, reach + -scans % size)), "edge")
    stretches = sliding_window_view(padded, len(band), axis=1)[:, ::size]
    return (stretches.reshape(-1, len(band)) @ band).reshape(len(traces), -1)[:, :scans]


def _own_noise(curvature: np.ndarray, width: float) -> np.ndarray:
    """The standard deviation of each filtered trace in equal stretches, from the quarter of it that is nearest zero.

    That holds also for chemical noise, and for noise that the instrument has smoothed.
    """
    step, scans = max(int(width), 1), curvature.shape[1]
    parts = np.array_split(np.abs(curvature[:, ::step]), max(round(scans / (_NOISE_REACH * width)), 1), axis=1)
    quartiles = np.transpose([np.partition(part, part.shape[1] // 4, axis=1)[:, part.shape[1] // 4] for part in parts])
    # A crowded stretch takes the noise of its quieter neighbours.
    return np.minimum(quartiles, np.median(quartiles, axis=1, keepdims=True)) / 0.319


def _around(traces: np.ndarray, channels: np.ndarray, scans: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each trace about a scan."""
    places = np.clip(scans[:, None] + np.arange(len(weights)) - len(weights) // 2, 0, traces.shape[1] - 1)
    return (traces[channels[:, None], places] * weights).sum(1) / weights.sum()


def _flank(traces: np.ndarray, channels: np.ndarray, scans: np.ndarray, step: float) -> np.ndarray:
    """Scans from each apex to where its trace stops falling, walking `step` scans at a time."""
    places = scans + np.rint(step * np.arange(_REACH + 1)).astype(int)[:, None]
    levels = traces[channels, np.clip(places, 0, traces.shape[1] - 1)]
    falling = levels[2:-1] - levels[3:] > _FLAT * np.abs(levels[0] - levels[3:])
    return abs(step) * (2 + np.cumprod(falling, axis=0).sum(0))
