"""What each row of a result is called. A library's name goes to one row only."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.records.edits import NAME
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.wording import first_few

_POINTS_PER_PERCENT = 30  # of match, for a retention index that is off
_MOST_POINTS = 150  # so that the match decides where the library's indices are on another scale
_LISTED = 3


class Names(NamedTuple):
    names: list[str]  # a person's, or else a target's, or else the library's; "" when unknown
    passed_over: dict[int, int]  # a row whose accepted hit names another row, and that row


def component_id(position: int) -> str:
    return f"C{position + 1}"


def ids_of(result: Model | PeakTable) -> list[str]:
    if isinstance(result, PeakTable):
        return list(result.ids)
    return [component_id(position) for position in range(len(result.retention_times))]


def names_of(result: Model | PeakTable) -> Names:
    ids, given = ids_of(result), _given_names(result)
    names, passed_over = [given.get(peak, "") for peak in ids], dict[int, int]()
    if (matches := result.matches) is None:
        return Names(names, passed_over)
    owners = {name.casefold(): p for p, name in enumerate(names) if name}
    claimants = [p for p, name in enumerate(matches.names) if name and ids[p] not in given]
    for p in sorted(claimants, key=lambda p: -_merit(matches, p)):
        if (owner := owners.setdefault(matches.names[p].casefold(), p)) == p:
            names[p] = matches.names[p]
        else:
            passed_over[p] = owner
    return Names(names, passed_over)


def possible_names(result: Model | PeakTable) -> tuple[str, ...]:
    """With a library's name on every row that it fits. A better match is too little to choose what is quantified."""
    ids, given, (names, passed_over) = ids_of(result), _given_names(result), names_of(result)
    contested = {p: names[owner] for p, owner in passed_over.items() if ids[owner] not in given}
    return tuple(contested.get(p, name) for p, name in enumerate(names))


def naming_warnings(result: Model | PeakTable) -> tuple[str, ...]:
    """Those of the search, and one for the names that fit several rows."""
    if result.matches is None:
        return ()
    ids, (names, passed_over) = ids_of(result), names_of(result)
    others: dict[int, list[str]] = {}
    for p, owner in passed_over.items():
        others.setdefault(owner, []).append(ids[p])
    if not others:
        return result.matches.warnings
    cases = [f"{names[owner]} ({ids[owner]}, not {first_few(rows, _LISTED)})" for owner, rows in others.items()]
    count = "1 library name fits" if len(cases) == 1 else f"{len(cases)} library names each fit"
    return (
        *result.matches.warnings,
        f"{count} several rows, as with isomers: {first_few(cases, _LISTED)}. The best match has the name, unless a "
        "target or an edit gave it to a row. The others stay unknown, and matches.csv says which in `given_to`.",
    )


def _given_names(result: Model | PeakTable) -> dict[str, str]:
    """By id. An empty one is a person's word that the library is wrong."""
    given = {one.peak: one.name for one in reversed(result.targets.rows if result.targets else ())}
    edits = result.edits if isinstance(result, PeakTable) else ()
    return given | {peak: one.value for one in edits if one.action == NAME for peak in one.rows}


def _merit(matches: Matches, peak: int) -> float:
    """The match of its best hit, less points for its retention index. An unknown index costs half the most."""
    hit = matches.hits_of(peak)[0]
    percent = 100 * abs(matches.retention_indices[peak] / matches.hit_retention_indices[hit] - 1)
    points = min(_POINTS_PER_PERCENT * percent, _MOST_POINTS) if np.isfinite(percent) else _MOST_POINTS / 2
    return float(matches.hit_match[hit] - points)
