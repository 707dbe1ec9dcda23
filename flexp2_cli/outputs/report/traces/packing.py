"""A trace as compact text, which templates/trace_files.js reads. The readings are kept exactly."""

import base64
import zlib

import numpy as np

from flexp2_cli.records.traces import Trace

# The fit is rounded to steps: so many in the compound's own height, unless that makes too many for 16 bits.
_OWN_STEPS, _MOST_STEPS = 500, 16_000


def packed(trace: Trace) -> str:
    """Deflated, and in base64. Each array lies byte plane by byte plane, which compresses far better."""
    readings = np.concatenate([trace.raw.ravel(), trace.spectrum]).astype("<f8", copy=False)
    with np.errstate(over="ignore"):
        single = readings.astype("<f4")
    if ((single == readings) | np.isnan(readings)).all():
        readings = single
    tops = np.abs(trace.layers).max(2)
    steps = np.maximum(np.maximum(tops[:, 0] / _OWN_STEPS, tops.max(1) / _MOST_STEPS), 1e-30)
    changes = np.rint(trace.layers / steps[:, None, None]).astype("<i2")
    changes[:, :, 1:] -= changes[:, :, :-1].copy()
    shares = trace.others / np.where(trace.spectrum > 0, trace.spectrum, np.inf)
    sizes = [len(trace.times), len(trace.channels), len(trace.spectrum), trace.apex, readings.itemsize]
    arrays = (
        np.array([*sizes, *trace.channels], "<u4"),
        np.array([trace.times[0], *steps], "<f8"),
        (trace.times - trace.times[0]).astype("<f4"),
        readings,
        changes,
        trace.saturated,
        (255 * np.minimum(np.maximum(shares, 0), 1) + 0.5).astype(np.uint8),
    )
    content = arrays[0].tobytes() + b"".join(_planes(array) for array in arrays[1:])
    return base64.b64encode(zlib.compress(content, 1)).decode()


def _planes(array: np.ndarray) -> bytes:
    return array.ravel().view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
