"""The width of a run's typical peak, measured without a model."""

import numpy as np

_WIDTH_PEAKS = 60
DEFAULT_WIDTH = 3.0  # scans


def typical_width(by_channel: np.ndarray) -> float:
    """In scans, from the width at half height of the most prominent peaks, each taken on one ion."""
    channels = np.argsort(by_channel.mean(1) - by_channel.max(1), kind="stable")[: _WIDTH_PEAKS // 2]
    traces = np.pad(by_channel[channels], ((0, 0), (1, 1)), "edge")
    traces = (traces[:, :-2] + 2 * traces[:, 1:-1] + traces[:, 2:]) / 4
    traces -= np.quantile(traces, 0.25, axis=1, keepdims=True)
    widths, tallest, roughness = [], traces.max(), np.median(np.abs(np.diff(traces)), axis=1)
    for _ in range(_WIDTH_PEAKS):
        channel, apex = np.unravel_index(traces.argmax(), traces.shape)
        trace, half = traces[channel], traces[channel, apex] / 2
        if half <= max(1e-3 * tallest, 3 * roughness[channel], 0):
            break
        low = np.flatnonzero(trace < half)
        place = int(np.searchsorted(low, apex))
        left, right = (low[place - 1] if place else 0), (low[place] if place < len(low) else len(trace) - 1)
        if 0 < place < len(low):
            inside = np.interp(half, trace[[right, right - 1]], [right, right - 1])
            widths.append((inside - np.interp(half, trace[[left, left + 1]], [left, left + 1])) / 2.355)
        reach = right - left
        traces[:, max(left - reach, 0) : right + reach] = 0
    # The smoothing above added half a scan squared to the variance.
    return float(np.sqrt(max(np.median(widths) ** 2 - 0.5, 1.0))) if widths else DEFAULT_WIDTH
