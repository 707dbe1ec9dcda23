"""The commands that add to a stored result: `identify` and `quantify`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flexp2_cli.identify.naming import load_references, name_compounds, stored_references
from flexp2_cli.identify.search import References
from flexp2_cli.identify.sought import sought_among
from flexp2_cli.outputs.common.lock import locked
from flexp2_cli.outputs.results import read_result, result_folder, update_result
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import IdentifySettings, QuantifySettings
from flexp2_cli.study.shared.concentrations import Request, quantified, read_request, run_names_of
from flexp2_cli.study.shared.samples import Console

_LOOKED_UP = (
    "The runs of {} are gone, or another version fitted them. So its new or changed targets were only looked up among "
    "its peaks. Give them to `flexp2 run` to have them fitted."
)


def identify_result(path: Path, references: References) -> Model | PeakTable:
    folder = result_folder(path)
    with locked(folder):
        stored: Any = read_result(folder)
        named = name_compounds(stored, references)
        update_result(named, folder)
    return named


def quantify_result(
    path: Path, settings: QuantifySettings, console: Console, libraries: Sequence[str] = ()
) -> Model | PeakTable:
    """The `libraries` hold the targets' spectra; without any, those that the result was named with do."""
    folder = result_folder(path)
    with locked(folder):
        stored: Any = read_result(folder)
        request = read_request(settings, run_names_of(stored))
        # A table of `apply` has no other place to find the calibration that it came with.
        lender = stored.quantification if stored.settings.get("command") == "apply" else None
        if (fitted := _with_targets(stored, request, libraries, folder, console)) is None:
            fitted, request = stored, replace(request, warnings=(*request.warnings, _LOOKED_UP.format(folder)))
        result = quantified(fitted, request, lender)
        # What was asked for here stays through a `run` that does not ask for it.
        asked = ["quantified_by_run", *["targets_by_run"] * bool(request.targets)]
        result = replace(result, settings=result.settings | {key: False for key in asked if key in result.settings})
        same_flags = getattr(result, "sample_flags", None) == getattr(stored, "sample_flags", None)
        update_result(result, folder, peaks_changed=fitted is not stored or not same_flags)
    return result


def _with_targets(stored: Any, request: Request, libraries: Sequence[str], folder: Path, console: Console) -> Any:
    if not (request.targets and isinstance(stored, PeakTable) and stored.model):
        return stored
    from flexp2_cli.study.amend.new_targets import with_targets

    references = stored_references(stored.matches) or References(IdentifySettings())
    if libraries:
        references = replace(references, libraries=load_references(IdentifySettings(tuple(libraries))).libraries)
    sought = sought_among(request.targets, references, request.settings.compounds, stored.sought)
    return with_targets(stored, sought, folder, console)
