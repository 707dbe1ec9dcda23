"""Traces as compact text, which templates/trace_files.js reads. The ions' readings are kept exactly."""

import base64
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from flexp2_cli.records.traces import Traces

# The fit is rounded to steps: so many in the compound's own height, unless that makes too many for 16 bits.
_OWN_STEPS, _MOST_STEPS = 500, 16_000
_BASE_PEAK = 999  # a spectrum is kept as a library keeps it
_WINDOW_BITS, _MEMORY_LEVEL = 13, 6  # a trace is so short that setting up a larger compressor takes longer than it


def packed_row(cut: Iterable[tuple[list[int], Traces]], count: int) -> list[str]:
    """Of one run, with "" for each compound that has no trace."""
    texts = {w: text for places, traces in cut for w, text in zip(places, _packed(traces), strict=True)}
    return [texts.get(w, "") for w in range(count)]


def _packed(traces: Traces) -> Iterator[str]:
    """Deflated, and in base64. Each array lies byte plane by byte plane, which compresses far better."""
    with np.errstate(over="ignore"):
        precision = np.dtype("<f4" if np.array_equal(traces.raw.astype("<f4"), traces.raw, equal_nan=True) else "<f8")
    tops = np.abs(traces.layers).max(3)
    steps = np.maximum(np.maximum(tops[:, :, 0] / _OWN_STEPS, tops.max(2) / _MOST_STEPS), 1e-30)
    changes = np.diff(np.rint(traces.layers / steps[:, :, None, None]).astype("<i2"), prepend=np.int16(0))
    base_peaks = np.maximum(traces.spectra.max(1, keepdims=True), 1e-300)
    heights = np.rint(np.maximum(traces.spectra, 0) / base_peaks * _BASE_PEAK)
    shares = np.clip(traces.others / np.where(heights > 0, traces.spectra, np.inf), 0, 1)
    sizes = np.broadcast_arrays(
        traces.scan_counts, traces.ion_counts, traces.spectra.shape[1], traces.apexes, precision.itemsize
    )
    headers = np.column_stack([*sizes, traces.channels]).astype("<u4")
    scales = _planes(np.column_stack([traces.times[:, 0], steps]), "<f8")
    offsets = _planes(traces.times - traces.times[:, :1], "<f4")
    raw, spectra, changes = _planes(traces.raw, precision), _planes(heights, "<u2"), _planes(changes, "<i2")
    shares = np.rint(255 * shares).astype(np.uint8)
    for w, (scans, ions) in enumerate(headers[:, :2].tolist()):
        arrays = (
            headers[w, : len(sizes) + ions],
            scales[w, :, : 1 + ions],
            offsets[w, :, :scans],
            raw[w, :, :ions, :scans],
            spectra[w],
            changes[w, :, :ions, :, :scans],
            traces.saturated[w, :ions, :scans],
            shares[w],
        )
        packer = zlib.compressobj(1, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL, zlib.Z_RLE)
        yield base64.b64encode(packer.compress(b"".join([one.tobytes() for one in arrays])) + packer.flush()).decode()


def _planes(values: np.ndarray, kind: np.dtype | str) -> np.ndarray:
    """With a new second axis, along the bytes of each number."""
    numbers = values.astype(kind, order="C")
    return np.moveaxis(numbers.view(np.uint8).reshape(*numbers.shape, -1), -1, 1).copy()
