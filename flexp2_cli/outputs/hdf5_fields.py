"""Dataclasses as plain HDF5 groups and datasets, driven by their type hints."""

import json
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np

_SCALARS = (bool, int, float)
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def write_fields(group: h5py.Group, record: Any, skip: Collection[str] = ()) -> None:
    for name, hint in _hints(type(record)).items():
        value = getattr(record, name)
        if name not in skip and value is not None:
            _write(group, name, value, _required(hint))


def read_fields(group: h5py.Group, record_type: Any, **given: Any) -> Any:
    """A field that the file lacks takes its default, so files from before the field was added still open."""
    values = dict(given)
    stored = set(group)
    for field in fields(record_type):
        hint = _hints(record_type)[field.name]
        if field.name in given:
            continue
        if field.name in stored:
            values[field.name] = _read(group[field.name], _required(hint))
        elif hint is not _required(hint):
            values[field.name] = None
        elif field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"it lacks {group.name.rstrip('/')}/{field.name}")
    return record_type(**values)


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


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
        group.create_dataset(name, data=_utf8(value), dtype=h5py.string_dtype())
    else:
        _write_numbers(group, name, np.asarray(value, dtype=hint if hint in _SCALARS else None))


def _write_sequence(group: h5py.Group, name: str, items: Any, item_hint: Any) -> None:
    if item_hint is str:
        group.create_dataset(name, data=np.array([_utf8(item) for item in items], dtype=h5py.string_dtype()))
    elif item_hint in _SCALARS:
        _write_numbers(group, name, np.array(items, dtype=item_hint))
    elif is_dataclass(item_hint):
        columns = group.create_group(name)
        for column, hint in _hints(item_hint).items():
            _write_sequence(columns, column, [getattr(item, column) for item in items], hint)
    else:
        numbered = group.create_group(name)
        for position, item in enumerate(items):
            _write(numbered, str(position), item, item_hint)


def _write_numbers(group: h5py.Group, name: str, array: np.ndarray) -> None:
    # HDF5 has no Boolean type, and MATLAB and R read h5py's stand-in as text.
    plain = array.astype(np.uint8) if array.dtype == bool else array
    checksum = {"fletcher32": True, "chunks": array.shape} if array.ndim and array.size else {}
    group.create_dataset(name, data=plain, **checksum)


def _utf8(text: str) -> bytes:
    return text.replace("\0", " ").encode("utf-8", "backslashreplace")


def _read(node: Any, hint: Any) -> Any:
    if is_dataclass(hint):
        return read_fields(node, hint)
    if get_origin(hint) is tuple:
        return _read_sequence(node, get_args(hint)[0])
    if get_origin(hint) is dict:
        return json.loads(node[()])
    if hint is str:
        return node[()].decode()
    if hint in _SCALARS:
        return hint(node[()])
    array = node[()]
    return array.astype(bool) if array.dtype == np.uint8 else array


def _read_sequence(node: Any, item_hint: Any) -> tuple[Any, ...]:
    if item_hint is str:
        return tuple(item.decode() for item in node[()])
    if item_hint in _SCALARS:
        return tuple(item_hint(item) for item in node[()])
    if is_dataclass(item_hint):
        record_type: Any = item_hint
        columns = {name: _read_sequence(node[name], hint) for name, hint in _hints(item_hint).items() if name in node}
        if not columns:
            raise ValueError(f"{node.name} is empty")
        rows = zip(*columns.values(), strict=True)
        return tuple(record_type(**dict(zip(columns, row, strict=True))) for row in rows)
    return tuple(_read(node[str(position)], item_hint) for position in range(len(node)))
