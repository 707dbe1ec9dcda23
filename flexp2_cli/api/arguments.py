"""What the public functions make of their arguments, and how they speak to their caller."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import UnionType
from typing import TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.results import read_result, result_folder
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable

PathLike = str | os.PathLike[str]
Given = TypeVar("Given")
Result = TypeVar("Result", bound=Model | PeakTable)


def expect(name: str, given: Given, kind: type | UnionType, wanted: str) -> Given:
    if not isinstance(given, kind):
        raise Flexp2Error(f"{name} must be {wanted}, but a value of type {type(given).__name__} was given.")
    return given


def settings_of(name: str, given: Given | None, kind: type[Given]) -> Given:
    """The defaults, where none are given."""
    return kind() if given is None else expect(name, given, kind, f"made with {kind.__name__}(...)")


def path_of(name: str, given: PathLike) -> Path:
    """Absolute, so that it holds if the caller changes the working folder."""
    return Path(*paths_of(name, [expect(name, given, str | os.PathLike, "one path")])).absolute()


def paths_of(name: str, given: Iterable[PathLike | Iterable[PathLike]]) -> tuple[str, ...]:
    """Each item may be one path or several."""
    groups = (one if isinstance(one, Iterable) and not isinstance(one, str) else [one] for one in given)
    paths = (expect(name, path, str | os.PathLike, "paths") for group in groups for path in group)
    return tuple(os.path.expanduser(path) for path in paths)  # noqa: PTH111 (never raises)


def runs_in(inputs: Iterable[PathLike | Iterable[PathLike]]) -> tuple[str, ...]:
    if not (paths := paths_of("inputs", inputs)):
        raise Flexp2Error("No input was given. Give files, a folder of runs, or a glob.")
    return paths


def stored_in(result: Result, folder: Path) -> Result:
    """From now on, the result stands for its folder."""
    object.__setattr__(result, "_folder", folder.absolute())  # no field, so it is neither stored nor replaced
    return result


def folder_of(result: PathLike | Model | PeakTable) -> Path:
    if not isinstance(result, Model | PeakTable):
        return result_folder(path_of("result", result))
    folder: Path | None = getattr(result, "_folder", None)
    if folder is None:
        raise Flexp2Error("This result is in no folder. Store it with save_result first, or give its folder.")
    stored = read_result(folder)
    if stored.samples != result.samples or not np.array_equal(stored.areas, result.areas, equal_nan=True):
        raise Flexp2Error(f"{folder} now holds another result than this one. Give the folder, or use load_result.")
    return folder


@contextmanager
def no_progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    yield lambda steps=1: None
