"""Agilent ChemStation .D folders, through rainbow."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_AGILENT_BYTES, MAX_SCANS
from flexp2_cli.readers.common.formats import AGILENT_MAGIC, content_file
from flexp2_cli.readers.common.problems import (
    EXPORT_AGAIN,
    beyond_limit,
    damaged,
    describe_size,
    missing_extra,
    truncated,
)
from flexp2_cli.readers.runs.scans import BLOCK_POINTS, Blocks, ScanStream, block_of_matrix

_MZ_STEP = 0.05  # as stored, so that rainbow's binning loses nothing
_DIRECTORY_POINTER = slice(0x104, 0x108)  # where the scans end, in 16-bit words counted from 1
_SCAN_COUNT = slice(0x116, 0x11A)
_MAX_CELLS = 250_000_000  # rainbow holds scans x distinct m/z, four bytes each
_EXPORT = "Export it as ANDI-MS (AIA)."


def read_agilent(path: Path) -> ScanStream:
    file = content_file(path)
    beside = {other.name.lower() for other in file.parent.iterdir() if other != file} if path.is_dir() else set()
    notes = ["It holds SIM and full scans; the full scans are used."] if "datasim.ms" in beside else []
    stream = ScanStream("agilent", warnings=notes)
    stream.blocks = _blocks(file)
    return stream


def _blocks(file: Path) -> Blocks:
    scan_count = _read_header(file)
    axes = _parse(file, labels_only=True)
    if scan_count and scan_count != len(axes.xlabels):
        raise Flexp2Error(f"Only {len(axes.xlabels):,} of the {scan_count:,} scans in {file} can be read. {_EXPORT}")
    if np.any(np.diff(axes.xlabels) < 0):
        raise damaged(file, "its scan times do not rise")
    if len(axes.xlabels) * len(axes.ylabels) > _MAX_CELLS:
        raise beyond_limit(file, f"{_MAX_CELLS:,} scans x masses", _EXPORT)
    data = _parse(file, labels_only=False)
    step = max(1, 16 * BLOCK_POINTS // max(1, len(data.ylabels)))
    for first in range(0, len(data.xlabels), step):
        scans = slice(first, first + step)
        yield block_of_matrix(data.xlabels[scans] * 60, data.ylabels, data.data[scans])


def _read_header(file: Path) -> int:
    """The number of scans, from a field that holds more than the 65,535 of the one that rainbow reads."""
    with file.open("rb") as stream:
        head, size = stream.read(512), stream.seek(0, 2)
    if not AGILENT_MAGIC.startswith(head[:4]):
        raise damaged(file, "it has no ChemStation header, as when the acquisition has not finished")
    if size < max(512, 2 * int.from_bytes(head[_DIRECTORY_POINTER]) - 2):
        raise truncated(file, f"after {size:,} bytes, before its last scan")
    if size > MAX_AGILENT_BYTES:
        raise beyond_limit(file, f"{describe_size(MAX_AGILENT_BYTES)} for a ChemStation run", _EXPORT)
    if (scan_count := int.from_bytes(head[_SCAN_COUNT])) > MAX_SCANS:
        raise beyond_limit(file, f"{MAX_SCANS:,} scans", EXPORT_AGAIN)
    return scan_count


def _parse(file: Path, labels_only: bool) -> Any:
    try:
        from rainbow.agilent.chemstation import parse_ms
    except ImportError:
        raise missing_extra(file, "an Agilent ChemStation run", "agilent") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse_ms(str(file), display_precision=2, bin_width=_MZ_STEP, labels_only=labels_only)
    except (struct.error, ValueError, TypeError, OverflowError):
        raise damaged(file, "its scans cannot be read") from None
