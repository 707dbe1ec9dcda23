"""Load the user's libraries and alkanes, and name the compounds of a result with them."""

from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.retention import has_fiehn_indices, load_ladder
from flexp2_cli.identify.search import References, identify_spectra
from flexp2_cli.readers.libraries.msp import read_msp
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import COMPOUND_KINDS, Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import IdentifySettings

Result = TypeVar("Result", Model, PeakTable)

_FEW_CHANNELS = 30


def load_references(settings: IdentifySettings) -> References:
    """Call this before fitting, so that a bad library costs no time. Its `warnings` are for the caller to show."""
    if settings.ri_window and not (settings.alkanes or settings.fames):
        raise Flexp2Error("A window of retention indices needs a ladder. Give alkanes or FAMEs, or leave it out.")
    libraries = tuple(read_msp(Path(path)) for path in dict.fromkeys(settings.libraries))
    return References(settings, libraries, load_ladder(settings, libraries))


def stored_references(matches: Matches | None) -> References | None:
    """Those that a result was named with, if their files can still be read."""
    if matches is None:
        return None
    names = {field.name for field in fields(IdentifySettings)}
    try:
        return load_references(
            IdentifySettings(**{name: value for name, value in matches.settings.items() if name in names})
        )
    except Flexp2Error:
        return None


def name_compounds(result: Result, references: References) -> Result:
    """The result with its `matches`; unchanged when there are neither libraries nor a ladder."""
    if not references.libraries and references.ladder is None:
        return result
    kinds = result.kinds if isinstance(result, Model) else ("peak",) * len(result.ids)
    is_compound = np.array([kind in COMPOUND_KINDS for kind in kinds], dtype=bool)
    times = np.where(is_compound, result.retention_times, np.nan)
    matches = identify_spectra(result.mz, result.spectra * is_compound, times, references)
    doubts = list(_doubts(matches, is_compound, references))
    if references.libraries and result.settings.get("bin", {}).get("width", 1) > 1:
        doubts.append("The bins are wider than a library's nominal masses, so the matches mean little.")
    if (ladder := references.ladder) and ladder.is_measured:
        rungs = zip(ladder.carbons.tolist(), ladder.times.round(4).tolist(), ladder.indices.tolist(), strict=True)
        matches = replace(matches, settings={**matches.settings, "ladder": [list(rung) for rung in rungs]})
    return replace(result, matches=replace(matches, warnings=tuple(doubts)))


def _doubts(matches: Matches, is_compound: np.ndarray, references: References) -> Iterator[str]:
    if references.libraries and len(matches.mz) < _FEW_CHANNELS:
        yield f"Only {len(matches.mz)} ions were measured, so a high match is weak evidence for a name."
    outside = int(np.sum(is_compound & np.isnan(matches.retention_indices)))
    if references.ladder is not None and outside:
        first, last = references.ladder.times[[0, -1]]
        rungs = "FAMEs" if references.settings.fames else "alkanes"
        hint = " If those times are seconds, write RT (s) in their header." * bool(outside == is_compound.sum())
        yield (
            f"{outside} of {is_compound.sum()} compounds elute outside the {rungs} ({first:g} to {last:g} min) "
            f"and get no retention index.{'' if references.ladder.is_measured else hint}"
        )
    if references.settings.ri_window is None:
        return
    for library in references.libraries:
        has_indices = np.isfinite(library.retention_indices).any()
        if references.ladder and has_indices and has_fiehn_indices(library) != references.ladder.is_fiehn:
            yield f"{library.source} has its indices on another scale, so --ri-window drops its hits. See --fame-scale."
    without = [library.source for library in references.libraries if np.isnan(library.retention_indices).all()]
    for source in without:
        yield f"{source} gives no retention indices, so --ri-window drops none of its hits."
    best = [matches.hits_of(peak)[0] for peak, name in enumerate(matches.names) if name]
    unchecked = [hit for hit in best if np.isnan(matches.hit_retention_indices[hit])]
    if unchecked := [hit for hit in unchecked if matches.hit_libraries[hit] not in without]:
        yield (
            f"{len(unchecked)} of {len(best)} names, such as {matches.hit_names[unchecked[0]]}, come from entries "
            "without a retention index, which --ri-window cannot check."
        )
