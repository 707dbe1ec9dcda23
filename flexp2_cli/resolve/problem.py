"""Slices made ready for fitting: the channels that hold anything, the noise, and a first background."""

import math
from collections.abc import Sequence

import numpy as np

from flexp2_cli.prepare.deskew import sweep_positions
from flexp2_cli.prepare.noise import estimate_noise
from flexp2_cli.records.compounds import Instrument, in_blocks, no_compounds
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.background import first_background, place_knots
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.flicker import discount_flicker
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.threshold import find_thresholds

_LARGEST_READING = 20  # as a power of two, so that squares and weights fit into single precision
_FLICKER_REACH = 2.5  # typical peak widths: the whole peak in which the ion jumped
_NO_MASS = 1e9  # of the channels that fill up the last block
_MOST_PROBED = 1000  # scans of a run, which are plenty to show its threshold
_LEAST_GAIN = 0.01  # of the noise floor's standard deviation


def describe_instrument(parts: Sequence[Slices], skew: float, width: float, drift_error: float) -> Instrument:
    """From some parts of the runs, which have the same channels."""
    counts = [one for slices in parts for one in _measured_counts(slices)]
    # A power of two changes no digit.
    largest = max(float(np.abs(one).max(initial=0)) for one in counts)
    unit = 2.0 ** (math.frexp(largest)[1] - _LARGEST_READING) if largest else 1.0
    counts = [one / unit for one in counts]
    floor, gain = estimate_noise(counts)
    gain = max(gain, _LEAST_GAIN * math.sqrt(floor))  # learning the gain multiplies it, so it must not be zero
    threshold = float(np.median(find_thresholds(counts)))
    return Instrument(parts[0].mz, skew * sweep_positions(parts[0]), width, drift_error, unit, floor, gain, threshold)


def used_channels(slices: Slices, least: int) -> np.ndarray:
    """Those with so many readings, or else all."""
    channels = np.flatnonzero(sum(np.count_nonzero(one, axis=0) for one in slices.counts) >= least)
    return channels if len(channels) else np.arange(len(slices.mz))


def empty_fit(slices: Slices, instrument: Instrument, channels: np.ndarray, noise: np.ndarray | None = None) -> Fit:
    """Without compounds. `noise` (K) is each run's, against the typical one."""
    offsets = np.cumsum([0, *map(len, slices.times)], dtype=np.int64)
    mz = in_blocks(instrument.mz[channels].astype(float), _NO_MASS)
    counts = np.zeros((offsets[-1], len(mz)), np.float32)
    usable = np.tile((mz < _NO_MASS).astype(np.float32), (offsets[-1], 1))
    for own, one in zip(np.split(counts, offsets[1:-1]), slices.counts, strict=True):
        chosen = one if len(channels) == one.shape[1] else one.take(channels, axis=1)
        np.multiply(chosen, 1 / instrument.unit, out=own[:, : len(channels)], casting="same_kind")
    for cells in filter(None, (slices.saturated, slices.unmeasured)):
        usable[:, : len(channels)] *= ~np.concatenate(cells).take(channels, axis=1)
    steps = [_durations(one, slices.gaps[k] if slices.gaps else np.zeros((0, 2))) for k, one in enumerate(slices.times)]
    variances = np.ones(len(steps)) if noise is None else noise**2
    thresholds = find_thresholds(_measured_counts(slices), instrument.threshold * instrument.unit) / instrument.unit
    knots, along = _knots(slices, instrument.width)
    readings = Readings(
        counts=counts,
        usable=usable,
        times=np.concatenate(slices.clocks).astype(float),
        durations=np.concatenate(steps).astype(float),
        offsets=offsets,
        scan_times=np.array([np.median(one) for one in steps], float),
        floors=(instrument.noise_floor * variances).astype(np.float32),
        gains=(instrument.noise_gain * variances).astype(np.float32),
        thresholds=thresholds.astype(np.float32),
        channel_floors=np.zeros(len(mz), np.float32),
        mz=mz,
        lags=in_blocks(instrument.lags[channels].astype(np.float32)),
        knots=knots,
        along=along,
    )
    discount_flicker(readings, max(round(_FLICKER_REACH * instrument.width / np.median(readings.scan_times)), 3))
    return Fit.empty(instrument, readings, first_background(readings), no_compounds(len(mz)))


def _measured_counts(slices: Slices) -> list[np.ndarray]:
    """Some scans of each run, without the zeros that stand for ions which were not measured there."""
    if not slices.unmeasured:
        return [one[max(len(one) - _MOST_PROBED, 0) // 2 :][:_MOST_PROBED] for one in slices.counts]
    parts = []
    for counts, unmeasured in zip(slices.counts, slices.unmeasured, strict=True):
        is_measured = ~unmeasured[len(counts) // 2]
        parts.append(counts[~(unmeasured & is_measured).any(1)][:, is_measured] if is_measured.any() else counts)
    return parts


def _durations(times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each scan counts for the time halfway to its neighbours, but not for a gap beside it."""
    if len(times) < 2:
        return np.ones(len(times))
    steps, middles = np.diff(times), (times[1:] + times[:-1]) / 2
    steps[((middles > gaps[:, :1]) & (middles < gaps[:, 1:])).any(0)] = np.median(steps)
    return (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2


def _knots(slices: Slices, width: float) -> tuple[np.ndarray, np.ndarray]:
    knots, along, used = [], [], 0
    for k, times in enumerate(slices.times):
        jumps = [*(slices.changes[k] if slices.changes else ()), *(slices.gaps[k][:, 1] if slices.gaps else ())]
        own, way = place_knots(times, np.searchsorted(times, np.array(jumps) - 1e-6), width)
        knots.append(own + used)
        along.append(way)
        used += own[-1] + 2
    return np.concatenate(knots), np.concatenate(along)
