"""model.h5 and peaks.h5. docs/hdf5.md lists their datasets."""

import io
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.stored.hdf5_fields import read_fields, to_json, write_fields
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.version import __version__

FORMAT_VERSION = 1
_FORMATS = {Model: "flexp2-model", PeakTable: "flexp2-peaks"}
# One letter per axis; axes with the same letter must be equally long.
_SHAPES = {
    Model: {
        "samples": "K", "mz": "n", "times": "Km", "scan_counts": "K", "spectra": "nR", "profiles": "KmR",
        "amounts": "KR", "areas": "KR", "retention_times": "R", "kinds": "R",
    },
    PeakTable: {"samples": "K", "mz": "n", "spectra": "nP", "areas": "KP", "retention_times": "P", "ids": "P"},
}  # fmt: skip


def write_model(model: Model, path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(file_image(model))


def read_model(path: Path, without: Collection[str] = ()) -> Model:
    """The fields `without` are not read, and are None."""
    return _read(Path(path), Model, without)


def stored_key(path: Path) -> str | None:
    """The digest of what an interval's model depends on, or None if the file cannot be read."""
    try:
        with _opened(path) as file:
            return str(json.loads(file.attrs["settings"]).get("key"))
    except Flexp2Error:
        return None


def read_peak_table(path: Path) -> PeakTable:
    return _read(Path(path), PeakTable)


def file_image(result: Model | PeakTable) -> bytes:
    """The HDF5 file, built in memory because the HDF5 library does not recover from a full disk."""
    image = io.BytesIO()
    # The layout of HDF5 1.8 is the oldest with checksums on its metadata.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs["format"] = _FORMATS[type(result)]
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["flexp2_version"] = __version__
        file.attrs["settings"] = to_json(result.settings)
        write_fields(file, result, skip={"settings", "readings"})
    return image.getvalue()


def _read(path: Path, record_type: Any, without: Collection[str] = ()) -> Any:
    with _opened(path) as file:
        _check_format(path, file, _FORMATS[record_type])
        record = read_fields(file, record_type, settings=json.loads(file.attrs["settings"]), **dict.fromkeys(without))
        _check_shapes(record)
    return record


def _open_for_reading(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # as when a notebook has it open already: HDF5 then insists on the same locking
        return h5py.File(path, "r")


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with _open_for_reading(path) as file:
            yield file
    except FileNotFoundError:
        raise Flexp2Error(f"{path} does not exist. Give a result of `flexp2 fit` or `flexp2 run`.") from None
    except PermissionError:
        raise Flexp2Error(f"Cannot read {path}: permission denied. Ask its owner for access.") from None
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        cause = f" ({error})" if type(error) is ValueError else ""
        raise Flexp2Error(
            f"{path} is damaged or is no flexp2 result{cause}. Copy it again, or repeat the command that wrote it."
        ) from None


def _check_format(path: Path, file: h5py.File, expected: str) -> None:
    if file.attrs.get("format") != expected:
        raise ValueError(f"its format is not {expected}")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise Flexp2Error(
            f"{path} has format version {version}, from flexp2 {file.attrs.get('flexp2_version', '?')}; "
            f"this flexp2 ({__version__}) reads up to version {FORMAT_VERSION}. Upgrade flexp2."
        )


def _check_shapes(record: Model | PeakTable) -> None:
    lengths: dict[str, int] = {}
    for name, axes in _SHAPES[type(record)].items():
        shape = np.shape(getattr(record, name))
        if shape != tuple(lengths.setdefault(axis, length) for axis, length in zip(axes, shape, strict=True)):
            raise ValueError(f"the size of /{name} does not agree with the other datasets")
