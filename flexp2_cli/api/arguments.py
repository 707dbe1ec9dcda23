"""What the public functions make of their arguments, and how they speak to their caller."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error, Flexp2Warning
from flexp2_cli.outputs.results import read_result, result_folder
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable

PathLike = str | os.PathLike[str]
Result = TypeVar("Result", bound=Model | PeakTable)


def paths_of(*given: PathLike | Iterable[PathLike]) -> tuple[str, ...]:
    """Each may be one path or several."""
    groups = ([one] if isinstance(one, str | os.PathLike) else one for one in given)
    return tuple(os.path.expanduser(path) for group in groups for path in group)  # noqa: PTH111 (never raises)


def path_of(given: PathLike) -> Path:
    return Path(*paths_of(given))


def stored_in(result: Result, folder: Path) -> Result:
    """From now on, the result stands for its folder."""
    object.__setattr__(result, "_folder", folder.absolute())  # no field, so it is neither stored nor replaced
    return result


def folder_of(result: PathLike | Model | PeakTable) -> Path:
    if not isinstance(result, Model | PeakTable):
        return result_folder(path_of(result))
    folder: Path | None = getattr(result, "_folder", None)
    if folder is None:
        raise Flexp2Error("This result is in no folder. Store it with save_result first, or give its folder.")
    stored = read_result(folder)
    if stored.samples != result.samples or not np.array_equal(stored.areas, result.areas, equal_nan=True):
        raise Flexp2Error(f"{folder} now holds another result than this one. Give the folder, or use load_result.")
    return folder


def warn_of(messages: Iterable[str]) -> None:
    """To be called by a public function itself, so that the warning points at the caller's line."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, Flexp2Warning, stacklevel=3)


@contextmanager
def no_progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    yield lambda steps=1: None
