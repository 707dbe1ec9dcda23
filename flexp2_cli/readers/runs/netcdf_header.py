"""The checks of a classic netCDF header that the netCDF library lacks.

It reads a truncated file as zeros, allocates whatever a damaged header claims, and does not know the record count
of a file that was written as a stream.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from flexp2_cli.limits import MAX_FILE_BYTES
from flexp2_cli.readers.common.problems import damaged, describe_size, truncated

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # the tags of the header's lists
_MAX_HEADER_BYTES = 10**7
_MAX_ENTRIES = 10_000
_MAX_AXES = 32
_MAX_NAME_BYTES = 256  # the library copies names into buffers of this size


@dataclass(frozen=True)
class _Extent:
    begin: int
    size: int  # bytes in all, or in each record
    in_records: bool


def check_classic(path: Path, stream: BinaryIO) -> bytes:
    """Refuse a file that is absurd or cut short. Returns the record count to put after the magic, if it lacks one."""
    header = _Header(path, stream)
    size, records = stream.seek(0, 2), header.records
    in_records = [extent for extent in header.extents if extent.in_records]
    stride = in_records[0].size if len(in_records) == 1 else sum(_padded(extent.size) for extent in in_records)
    if is_stream := records == 256**header.count_bytes - 1:
        # Counting a record that has begun makes a cut within it show below.
        records = math.ceil((size - in_records[0].begin) / stride) if stride and size > in_records[0].begin else 0
    stored = [extent for extent in header.extents if records or not extent.in_records]
    if any(extent.begin < header.end for extent in stored):
        raise header.nonsense()
    # Padding after the last value does not count: some writers leave it out.
    needed = max((one.begin + one.in_records * (records - 1) * stride + one.size for one in stored), default=0)
    if needed > MAX_FILE_BYTES:
        claim = f"its header claims more than the limit of {describe_size(MAX_FILE_BYTES)}"
        raise damaged(path, f"{claim}, in a file of {describe_size(size)}")
    if size < needed:
        raise truncated(path, f"after {size:,} of its {needed:,} bytes")
    return records.to_bytes(header.count_bytes) if is_stream else b""


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Walks over the names and values, and keeps only where the variables lie."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream = path, stream
        version = self.integer(4) % 256
        if version not in (1, 2, 5):
            raise self.nonsense()
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8
        self.records = self.count()
        self.dimensions = [self.dimension() for _ in self.entries(_DIMENSIONS)]
        self.skip_attributes()
        self.extents = [self.variable() for _ in self.entries(_VARIABLES)]
        self.end = stream.tell()

    def nonsense(self) -> Exception:
        return damaged(self.path, "its netCDF header makes no sense")

    def take(self, size: int) -> bytes:
        if size > _MAX_HEADER_BYTES:
            raise self.nonsense()
        if len(data := self.stream.read(size)) < size:
            raise truncated(self.path, "within its header")
        return data

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def entries(self, tag: int) -> range:
        found, count = self.integer(4), self.count()
        if count > _MAX_ENTRIES or found not in (tag, 0) or (count and not found):
            raise self.nonsense()
        return range(count)

    def skip_name(self) -> None:
        if (length := self.count()) > _MAX_NAME_BYTES:
            raise self.nonsense()
        self.take(_padded(length))

    def type_bytes(self) -> int:
        if (code := self.integer(4)) not in _TYPE_BYTES:
            raise self.nonsense()
        return _TYPE_BYTES[code]

    def dimension(self) -> int:
        self.skip_name()
        return self.count()

    def skip_attributes(self) -> None:
        for _ in self.entries(_ATTRIBUTES):
            self.skip_name()
            self.take(_padded(self.type_bytes() * self.count()))

    def variable(self) -> _Extent:
        self.skip_name()
        rank = self.count()
        axes = [self.count() for _ in range(min(rank, _MAX_AXES))]
        if rank > _MAX_AXES or any(axis >= len(self.dimensions) for axis in axes):
            raise self.nonsense()
        self.skip_attributes()
        shape, item = [self.dimensions[axis] for axis in axes], self.type_bytes()
        self.count()  # the size, which overflows in large files
        in_records = shape[:1] == [0]
        return _Extent(self.integer(self.offset_bytes), math.prod(shape[in_records:]) * item, in_records)
