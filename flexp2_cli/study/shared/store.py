"""The HDF5 files of the cache. One that is missing or damaged is simply made again."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import h5py

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.stored.hdf5_fields import read_fields, write_fields
from flexp2_cli.study.shared.workers import FatalError

Record = TypeVar("Record")
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    """Built in memory, because the HDF5 library does not recover from a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        yield file
    try:
        with atomic_path(path) as temporary:
            temporary.write_bytes(image.getbuffer())
    except Flexp2Error as error:
        raise FatalError(str(error)) from None


def open_file(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)


def save(record: Any, path: Path) -> None:
    with new_file(path) as file:
        write_fields(file, record)


def load(record_type: type[Record], path: Path) -> Record | None:
    try:
        with open_file(path) as file:
            return read_fields(file, record_type)
    except DAMAGE:
        return None
