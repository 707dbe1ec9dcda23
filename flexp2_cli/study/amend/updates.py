"""The commands that add to a stored result: `identify` and `quantify`."""

from pathlib import Path
from typing import Any

from flexp2_cli.identify.naming import name_compounds
from flexp2_cli.identify.search import References
from flexp2_cli.outputs.common.lock import locked
from flexp2_cli.outputs.results import read_result, result_folder, update_result
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.study.shared.concentrations import quantified, read_request, run_names_of


def identify_result(path: Path, references: References) -> Model | PeakTable:
    folder = result_folder(path)
    with locked(folder):
        stored: Any = read_result(folder)
        named = name_compounds(stored, references)
        update_result(named, folder)
    return named


def quantify_result(path: Path, settings: QuantifySettings) -> Model | PeakTable:
    folder = result_folder(path)
    with locked(folder):
        stored: Any = read_result(folder)
        request = read_request(settings, run_names_of(stored))
        # A table of `apply` has no other place to find the calibration that it came with.
        lender = stored.quantification if stored.settings.get("command") == "apply" else None
        result = quantified(stored, request, lender)
        same_flags = getattr(result, "sample_flags", None) == getattr(stored, "sample_flags", None)
        update_result(result, folder, peaks_changed=not same_flags)
    return result
