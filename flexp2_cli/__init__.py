"""Separate overlapping compounds in GC-MS data. The names in `__all__` are public; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flexp2_cli.errors import Flexp2Error, Flexp2Warning
from flexp2_cli.version import __version__

if TYPE_CHECKING:
    from flexp2_cli.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "BinSettings", "FitSettings", "Flexp2Error", "Flexp2Warning", "IdentifySettings", "Model", "OutputSettings",
    "PeakTable", "QuantifySettings", "Quantities", "ReadSettings", "Run", "SurveySettings", "Table", "__version__",
    "apply_result", "example_runs", "export_result", "fit", "identify_peaks", "load_result", "quantify_peaks",
    "read_runs", "run_study", "save_result", "to_pandas",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that `flexp2 --help` does not wait for numpy.
    if name in __all__:
        return getattr(import_module("flexp2_cli.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
