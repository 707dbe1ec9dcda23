"""netCDF files of every container, through the netCDF4 library, read piece by piece."""

import math
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flexp2_cli.limits import MAX_CHUNK_BYTES
from flexp2_cli.readers.common.formats import CLASSIC_MAGIC
from flexp2_cli.readers.common.problems import beyond_limit, damaged, describe_size, truncated
from flexp2_cli.readers.runs.netcdf_header import check_classic
from flexp2_cli.readers.runs.unpacking import check_unpacked

_SMALL_BYTES = 1 << 24  # the library reads records three times as fast from memory as from a file
_SLACK = bytes(8192)  # from memory, it reads the header in blocks, and fails if one reaches past the end
_LIBRARY = threading.RLock()  # which is not thread-safe; held for one call at a time
if hasattr(os, "register_at_fork"):  # or a process forked during another thread's call would wait for ever
    os.register_at_fork(before=_LIBRARY.acquire, after_in_parent=_LIBRARY.release, after_in_child=_LIBRARY.release)


class Variable:
    def __init__(self, path: Path, stored: Any) -> None:
        self._path, self._stored = path, stored
        self._attributes = _attributes(stored)
        self.shape: tuple[int, ...] = stored.shape
        self.dtype = np.dtype(stored.dtype)
        self._is_checked = False

    def attribute(self, name: str) -> Any:
        return self._attributes.get(name)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Of a variable with one dimension, as stored: neither scaled nor masked."""
        if start >= stop:
            return np.zeros(0, self.dtype)
        with _library_call(self._path):
            if not self._is_checked:
                self._check_unpacked_size()
            values = np.asarray(self._stored[start:stop], self.dtype.newbyteorder("="))
        # The classic container has no unsigned types, and says so in an attribute.
        is_unsigned = self.dtype.kind == "i" and str(self.attribute("_Unsigned")).lower() == "true"
        return values.view(f"u{values.itemsize}") if is_unsigned else values

    def _check_unpacked_size(self) -> None:
        chunks = self._stored.chunking()
        chunk_bytes = math.prod(chunks) * self.dtype.itemsize if isinstance(chunks, list) else 0
        if chunk_bytes > MAX_CHUNK_BYTES:
            raise beyond_limit(
                self._path, f"{describe_size(MAX_CHUNK_BYTES)} for a chunk", "Save it as classic netCDF."
            )
        check_unpacked(self._path, max(chunk_bytes, self.shape[0] * self.dtype.itemsize), self._path.stat().st_size)
        if chunk_bytes and chunk_bytes > self._stored.get_var_chunk_cache()[0]:
            self._stored.set_var_chunk_cache(chunk_bytes)  # or it is unpacked again for every block
        self._is_checked = True


class Dataset:
    def __init__(self, path: Path, stored: Any, is_stream: bool) -> None:
        self._path, self._stored = path, stored
        self.is_stream = is_stream  # then only its contents can show that it was cut between two records

    def variable(self, name: str) -> Variable | None:
        with _library_call(self._path):
            return Variable(self._path, self._stored[name]) if name in self._stored.variables else None

    def attribute(self, name: str) -> Any:
        with _library_call(self._path), suppress(AttributeError):
            return self._stored.getncattr(name, encoding="latin-1")
        return None


@contextmanager
def open_netcdf(path: Path) -> Iterator[Dataset]:
    import netCDF4

    with ExitStack() as stack:
        stream = stack.enter_context(path.open("rb"))
        is_classic = CLASSIC_MAGIC.startswith(stream.read(3))
        size = stream.seek(0, 2)
        stream.seek(0)
        record_count = check_classic(path, stream) if is_classic else _check_hdf5(path, stream, size)
        image = _image(path, stream, size, record_count, stack)
        with _library_call(path):
            stored = netCDF4.Dataset(path.absolute()) if image is None else netCDF4.Dataset("run", memory=image)
            stack.callback(_close, stored)
            stored.set_auto_maskandscale(False)
        yield Dataset(path, stored, is_stream=bool(record_count))
        if stream.seek(0, 2) < size:
            raise truncated(path, "sooner than it did a moment ago")


def _close(stored: Any) -> None:
    with _LIBRARY:
        stored.close()


def _image(path: Path, stream: BinaryIO, size: int, record_count: bytes, stack: ExitStack) -> Any:
    """The file in memory, or None where the library can open it. On Windows it fails on paths beyond ASCII."""
    image: Any
    if size <= _SMALL_BYTES:
        stream.seek(0)
        image = bytearray(stream.read())
        image += _SLACK
    elif record_count or not str(path.absolute()).isascii():
        image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
        stack.callback(_unmap, image)
    else:
        return None
    image[4 : 4 + len(record_count)] = record_count
    return image


def _unmap(image: mmap.mmap) -> None:
    with suppress(BufferError):  # the library keeps hold of a file that it failed to open
        image.close()


def _check_hdf5(path: Path, stream: BinaryIO, size: int) -> bytes:
    """The netCDF library does not say why it cannot open a file; HDF5 itself tells a truncated one."""
    import h5py

    try:
        with _LIBRARY:  # the two may share one HDF5
            h5py.File(stream, "r").close()
    except (OSError, ValueError, OverflowError) as error:
        if "truncated file" in str(error) or size < 512:
            raise truncated(path, "before its data do") from None
        raise damaged(path, "its netCDF-4 structure cannot be read") from None
    return b""


def _attributes(stored: Any) -> dict[str, Any]:
    return {name: stored.getncattr(name, encoding="latin-1") for name in stored.ncattrs()}


@contextmanager
def _library_call(path: Path) -> Iterator[None]:
    try:
        with _LIBRARY:
            yield
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, OverflowError, AttributeError) as error:
        raise damaged(path, f"its netCDF structure cannot be read ({getattr(error, 'strerror', error)})") from None
