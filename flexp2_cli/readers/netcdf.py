"""The netCDF containers, read piece by piece.

The classic header is parsed here because the netCDF library reads a truncated file as zeros, allocates
whatever a damaged header claims, and cannot open every path on Windows. netCDF-4 is HDF5, and goes to h5py.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flexp2_cli.limits import MAX_FILE_BYTES
from flexp2_cli.readers.problems import damaged, describe_size, truncated

CLASSIC_MAGIC = b"CDF"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_TYPES = dict(enumerate(map(np.dtype, ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")), 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_MAX_HEADER_BYTES = 10**7
_MAX_ENTRIES = 10_000
_READ_BYTES = 1 << 17  # stays in the cache


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    attribute: Callable[[str], Any]  # a str, an array, or None
    read: Callable[[int, int], np.ndarray]  # start and stop, of a variable with one dimension


@dataclass(frozen=True)
class Dataset:
    variable: Callable[[str], Variable | None]
    attribute: Callable[[str], Any]


@dataclass(frozen=True)
class _Stored:
    shape: tuple[int, ...]  # starts with 0 for a variable that is stored record by record
    attributes: dict[str, Any]
    dtype: np.dtype
    begin: int

    @property
    def in_records(self) -> bool:
        return self.shape[:1] == (0,)

    @property
    def size(self) -> int:
        """Bytes in all, or in each record."""
        return math.prod(self.shape[self.in_records :]) * self.dtype.itemsize


class _Header:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream = path, stream
        version = self.take(4)[3]
        if version not in (1, 2, 5):
            raise self.nonsense()
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8
        self.records = self.count()
        self.dimensions = [length for _, length in self.entries(_DIMENSIONS, self.count)]
        self.attributes = dict(self.entries(_ATTRIBUTES, self.attribute))
        self.variables = dict(self.entries(_VARIABLES, self.variable))
        self.end = stream.tell()

    def nonsense(self) -> Exception:
        return damaged(self.path, "its netCDF header makes no sense")

    def take(self, size: int) -> bytes:
        if size > _MAX_HEADER_BYTES:
            raise self.nonsense()
        data = self.stream.read(size + -size % 4)
        if len(data) < size:
            raise truncated(self.path, "within its header")
        return data[:size]

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def integer(self, size: int = 4) -> int:
        data = self.stream.read(size)
        if len(data) < size:
            raise truncated(self.path, "within its header")
        return int.from_bytes(data)

    def entries(self, tag: int, read_value: Callable[[], Any]) -> list[tuple[str, Any]]:
        found, count = self.integer(), self.count()
        if count > _MAX_ENTRIES or found not in (tag, 0) or (count and not found):
            raise self.nonsense()
        return [(self.take(self.count()).decode("latin-1").rstrip("\0"), read_value()) for _ in range(count)]

    def dtype(self) -> np.dtype:
        code = self.integer()
        if code not in _TYPES:
            raise self.nonsense()
        return _TYPES[code]

    def attribute(self) -> Any:
        dtype = self.dtype()
        data = self.take(self.count() * dtype.itemsize)
        return data.decode("latin-1").rstrip("\0") if dtype.kind == "S" else np.frombuffer(data, dtype)

    def variable(self) -> _Stored:
        rank = self.count()
        axes = [self.count() for _ in range(min(rank, 32))]
        if rank > 32 or any(axis >= len(self.dimensions) for axis in axes):
            raise self.nonsense()
        attributes, dtype = dict(self.entries(_ATTRIBUTES, self.attribute)), self.dtype()
        self.count()  # the size, which overflows in large files
        begin = self.integer(self.offset_bytes)
        return _Stored(tuple(self.dimensions[axis] for axis in axes), attributes, dtype, begin)


class _Classic:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self.stream = path, stream
        self.header = _Header(path, stream)
        sizes = [stored.size for stored in self.header.variables.values() if stored.in_records]
        self.record_bytes = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
        self.check_length()

    def check_length(self) -> None:
        """Padding after the last value does not count: some writers leave it out."""
        needed = self.header.end
        for stored in self.header.variables.values():
            if stored.in_records and not self.header.records:
                continue
            if stored.begin < self.header.end:
                raise self.header.nonsense()
            last = stored.begin + stored.in_records * (self.header.records - 1) * self.record_bytes
            needed = max(needed, last + stored.size)
        size = self.stream.seek(0, 2)
        if needed > MAX_FILE_BYTES:
            claim = f"its header claims more than the limit of {describe_size(MAX_FILE_BYTES)}"
            raise damaged(self.path, f"{claim}, in a file of {describe_size(size)}")
        if size < needed:
            raise truncated(self.path, f"after {size:,} of its {needed:,} bytes")

    def variable(self, name: str) -> Variable | None:
        stored = self.header.variables.get(name)
        if stored is None:
            return None
        shape = (self.header.records, *stored.shape[1:]) if stored.in_records else stored.shape
        return Variable(shape, stored.dtype, stored.attributes.get, partial(self.read, stored))

    def read(self, stored: _Stored, start: int, stop: int) -> np.ndarray:
        stride = self.record_bytes if stored.in_records else stored.dtype.itemsize
        values = np.empty(stop - start, stored.dtype.newbyteorder("="))
        step = max(1, _READ_BYTES // stride)
        for first in range(0, len(values), step):
            part = values[first : first + step]
            size = (len(part) - 1) * stride + stored.dtype.itemsize
            self.stream.seek(stored.begin + (start + first) * stride)
            data = self.stream.read(size)
            if len(data) < size:
                raise truncated(self.path, "sooner than it did a moment ago")
            part[:] = np.ndarray(len(part), stored.dtype, data, strides=(stride,))
        return values


@contextmanager
def _hdf5_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        if "truncated file" in str(error) or path.stat().st_size < 512:
            raise truncated(path, "before its data do") from None
        raise damaged(path, "its netCDF-4 structure cannot be read") from None


def _hdf5_dataset(path: Path, stream: BinaryIO) -> tuple[Any, Dataset]:
    import h5py

    def attribute(owner: Any, name: str) -> Any:
        with _hdf5_errors(path):
            value = owner.attrs.get(name)
        return value.decode("latin-1") if isinstance(value, bytes) else value

    def read(stored: Any, start: int, stop: int) -> np.ndarray:
        with _hdf5_errors(path):
            return stored[start:stop].astype(stored.dtype.newbyteorder("="))

    def variable(name: str) -> Variable | None:
        with _hdf5_errors(path):
            stored = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if not isinstance(stored, h5py.Dataset) or "not a netCDF variable" in str(attribute(stored, "NAME")):
                return None
            return Variable(stored.shape or (), stored.dtype, partial(attribute, stored), partial(read, stored))

    with _hdf5_errors(path):
        file = h5py.File(stream, "r")
    return file, Dataset(variable, partial(attribute, file))


@contextmanager
def open_netcdf(path: Path) -> Iterator[Dataset]:
    with path.open("rb") as stream:
        is_classic = CLASSIC_MAGIC.startswith(stream.read(3))
        stream.seek(0)
        if is_classic:
            classic = _Classic(path, stream)
            yield Dataset(classic.variable, classic.header.attributes.get)
        else:
            file, dataset = _hdf5_dataset(path, stream)
            with file:
                yield dataset
