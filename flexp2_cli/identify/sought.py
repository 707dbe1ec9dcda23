"""The rows of a table of compounds, each with a time and with its library spectrum."""

import difflib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.search import References
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.targets import Sought


def sought_among(
    targets: Sequence[Target], references: References, source: str | None, known: Sequence[Sought] = ()
) -> tuple[Sought, ...]:
    """Those that have a time or a peak; the others can only be looked up by name, once the peaks have names.

    A spectrum that no library has may be among the `known` ones.
    """
    entries: dict[str, list[tuple[int, int]]] = {}
    for position, library in enumerate(references.libraries if targets else ()):
        for entry, name in enumerate(library.names):
            entries.setdefault(name.casefold(), []).append((position, entry))
    found, before = [], {(one.target.spectrum or one.target.name).casefold(): one for one in known if len(one.mz)}
    for target in (_with_time(one, references, source) for one in targets):
        key = (target.spectrum or target.name).casefold()
        if not (places := entries.get(key, [])) and key in before:
            found.append(replace(before[key], target=target))
            continue
        if target.spectrum and not places:
            raise Flexp2Error(f"{source}: {target.name} {_no_entry(target.spectrum, references)}")
        if target.peak or np.isfinite(target.retention_time):
            found.append(Sought(target, *_spectrum(target, places, references)))
    return tuple(found)


def _with_time(target: Target, references: References, source: str | None) -> Target:
    if np.isfinite(target.retention_time) or np.isnan(target.retention_index):
        return target
    if (ladder := references.ladder) is None:
        raise Flexp2Error(f"{source}: {target.name} has only a retention index. Add --alkanes or --fames, or a time.")
    if not ladder.indices[0] <= target.retention_index <= ladder.indices[-1]:
        raise Flexp2Error(
            f"{source}: the retention index of {target.name}, {target.retention_index:g}, lies outside the ladder "
            f"({ladder.indices[0]:g} to {ladder.indices[-1]:g}). Give its retention time."
        )
    return replace(target, retention_time=float(np.interp(target.retention_index, ladder.indices, ladder.times)))


def _spectrum(target: Target, places: list[tuple[int, int]], references: References) -> tuple[np.ndarray, np.ndarray]:
    """Of several entries with one name, the one with the nearest retention index, or else the first."""
    if not places:
        return np.zeros(0, np.int32), np.zeros(0)
    index, ladder = target.retention_index, references.ladder
    if np.isnan(index) and ladder and np.isfinite(target.retention_time):
        index = float(np.interp(target.retention_time, ladder.times, ladder.indices))
    apart = [abs(references.libraries[position].retention_indices[entry] - index) for position, entry in places]
    position, entry = places[int(np.nan_to_num(apart, nan=np.inf).argmin())]
    library = references.libraries[position]
    ions = slice(*library.offsets[entry : entry + 2])
    return library.mz[ions].astype(np.int32), library.intensities[ions].astype(float)


def _no_entry(name: str, references: References) -> str:
    if not references.libraries:
        return f"has the spectrum {name}, but there is no library. Add --library, or empty that cell."
    close = difflib.get_close_matches(name, [one for library in references.libraries for one in library.names], n=1)
    sources = " or ".join(library.source for library in references.libraries)
    return f"has the spectrum {name}, which is not in {sources}. " + (
        f"Did you mean {close[0]}?" if close else "Correct it."
    )
