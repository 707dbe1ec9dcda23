"""Dataclasses as plain HDF5 groups and datasets, driven by their type hints.

A study reads and writes some ten thousand small datasets, so this uses h5py's low-level calls, which cost a fraction
of the high-level ones.
"""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t

_BEST_COMPRESSION = 1100  # gzip cannot do better
_SCALARS = (bool, int, float)
_COMPACT_BYTES = 16_000
# HDF5 has no Boolean type. MATLAB and R read h5py's stand-in as text, and R takes a single byte for raw data.
_FLAG, _EARLIER_FLAG = np.int16, np.uint8
_TEXT = h5py.string_dtype()
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def write_fields(group: h5py.Group, record: Any, skip: Collection[str] = ()) -> None:
    for field in fields(record):
        value = getattr(record, field.name)
        if field.name not in skip and value is not None:
            _write(group, _stored_name(field), value, _required(_hints(type(record))[field.name]))


def read_fields(group: h5py.Group, record_type: Any, **given: Any) -> Any:
    """A field that the file lacks takes its default, so files from before the field was added still open."""
    values = dict(given)
    for field in fields(record_type):
        hint, name = _hints(record_type)[field.name], _stored_name(field)
        if field.name in given:
            continue
        if _holds(group, name):
            values[field.name] = _read(group, name, _required(hint))
        elif hint is not _required(hint):
            values[field.name] = None
        elif field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"it lacks {group.name.rstrip('/')}/{name}")
    return record_type(**values)


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def _stored_name(field: Field[Any]) -> str:
    return field.metadata.get("stored_as", field.name)


def _required(hint: Any) -> Any:
    """`X | None` becomes `X`."""
    if not isinstance(hint, UnionType):
        return hint
    (kind,) = (option for option in get_args(hint) if option is not NoneType)
    return kind


def _write(group: h5py.Group, name: str, value: Any, hint: Any) -> None:
    if is_dataclass(hint):
        write_fields(group.create_group(name), value)
    elif get_origin(hint) is tuple:
        _write_sequence(group, name, value, get_args(hint)[0])
    elif get_origin(hint) is dict:
        _write(group, name, to_json(value), str)
    elif hint is str:
        _write_array(group, name, np.array(_utf8(value), dtype=_TEXT))
    else:
        _write_array(group, name, np.asarray(value, dtype=hint if hint in _SCALARS else None))


def _write_sequence(group: h5py.Group, name: str, items: Any, item_hint: Any) -> None:
    if item_hint is str:
        _write_array(group, name, np.array([_utf8(item) for item in items], dtype=_TEXT))
    elif get_origin(item_hint) is dict:
        _write_sequence(group, name, map(to_json, items), str)
    elif item_hint in _SCALARS:
        _write_array(group, name, np.array(items, dtype=item_hint))
    elif is_dataclass(item_hint):
        columns = group.create_group(name)
        for column, hint in _hints(item_hint).items():
            _write_sequence(columns, column, [getattr(item, column) for item in items], hint)
    else:
        numbered = group.create_group(name)
        for position, item in enumerate(items):
            _write(numbered, str(position), item, item_hint)


def _write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    plain = array.astype(_FLAG if array.dtype == bool else array.dtype, order="C", copy=False)
    layout = h5p.create(h5p.DATASET_CREATE)
    layout.set_obj_track_times(False)
    if 0 < plain.nbytes <= _COMPACT_BYTES:
        layout.set_layout(h5d.COMPACT)  # inside the dataset's header, which has a checksum
    elif plain.size and not plain.dtype.hasobject:
        layout.set_chunk(plain.shape)
        layout.set_fletcher32()
    stored_type = h5t.py_create(plain.dtype, logical=True)
    dataset = h5d.create(group.id, name.encode(), stored_type, h5s.create_simple(plain.shape), dcpl=layout)
    dataset.write(h5s.ALL, h5s.ALL, plain)


def _utf8(text: str) -> bytes:
    return text.replace("\0", " ").encode("utf-8", "backslashreplace")


def _holds(group: h5py.Group, name: str) -> bool:
    return group.id.links.exists(name.encode())


def _read(group: h5py.Group, name: str, hint: Any) -> Any:
    if is_dataclass(hint):
        return read_fields(group[name], hint)
    if get_origin(hint) is tuple:
        return _read_sequence(group, name, get_args(hint)[0])
    array = _read_array(group, name)
    if get_origin(hint) is dict:
        return json.loads(array.item())
    if hint is str:
        return array.item().decode()
    if hint in _SCALARS:
        return hint(array.item())
    return array.astype(bool) if array.dtype in (_FLAG, _EARLIER_FLAG) else array


def _read_sequence(group: h5py.Group, name: str, item_hint: Any) -> tuple[Any, ...]:
    if item_hint is str:
        return tuple(item.decode() for item in _read_array(group, name))
    if get_origin(item_hint) is dict:
        return tuple(map(json.loads, _read_array(group, name)))
    if item_hint in _SCALARS:
        return tuple(item_hint(item) for item in _read_array(group, name))
    node = group[name]
    if is_dataclass(item_hint):
        return _read_records(node, item_hint)
    return tuple(_read(node, str(position), item_hint) for position in range(len(node)))


def _read_records(group: h5py.Group, record_type: Any) -> tuple[Any, ...]:
    hints = _hints(record_type).items()
    columns = {name: _read_sequence(group, name, hint) for name, hint in hints if _holds(group, name)}
    if not columns:
        raise ValueError(f"{group.name} is empty")
    rows = zip(*columns.values(), strict=True)
    return tuple(record_type(**dict(zip(columns, row, strict=True))) for row in rows)


def _read_array(group: h5py.Group, name: str) -> np.ndarray:
    dataset = h5d.open(group.id, name.encode())
    if math.prod(dataset.shape) > _BEST_COMPRESSION * (dataset.get_storage_size() + 1):
        raise ValueError(f"/{name} claims more values than the file holds")
    array = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5s.ALL, h5s.ALL, array)
    return array
