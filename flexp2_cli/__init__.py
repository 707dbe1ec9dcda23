"""Separate overlapping compounds in GC-MS data. The names in `__all__` are public; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.version import __version__

if TYPE_CHECKING:
    from flexp2_cli.api import (
        BinSettings,
        FitSettings,
        Model,
        PeakTable,
        ReadSettings,
        Run,
        fit,
        load_result,
        read_runs,
        save_result,
    )

__all__ = [
    "BinSettings",
    "FitSettings",
    "Flexp2Error",
    "Model",
    "PeakTable",
    "ReadSettings",
    "Run",
    "__version__",
    "fit",
    "load_result",
    "read_runs",
    "save_result",
]


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that `flexp2 --help` does not wait for numpy.
    if name in __all__:
        return getattr(import_module("flexp2_cli.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
