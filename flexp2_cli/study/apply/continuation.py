"""A table of `apply` goes on after its study has grown or changed. Columns are matched by their ids."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexp2_cli.records.channels import spectra_on
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.study.apply.measuring import EMPTY_ROW, Measured
from flexp2_cli.study.shared.sample_flags import joined

OUTDATED = "measured before the study was learnt again: give its file once more to bring it up to date"
_PER_COMPOUND = (
    "retention_times",
    "ids",
    "grades",
    "grade_reasons",
    "signal_to_noise",
    "selective_ions",
    "interval_ids",
    "components",
)
_UNCHANGED = 1e-6


def with_former_columns(table: PeakTable, earlier: PeakTable, samples: list[str]) -> PeakTable:
    """Also the compounds that the study has lost, where one of these earlier samples holds them."""
    is_held = (~earlier.below_detection & np.isfinite(earlier.areas))[np.isin(earlier.samples, samples)].any(0)
    if not (lost := [r for r, id_ in enumerate(earlier.ids) if is_held[r] and id_ not in table.ids]):
        return table
    order = np.argsort(np.append(table.retention_times, earlier.retention_times[lost]), kind="stable")

    def both(now: Any, before: Any) -> Any:
        values = [[*now, *(before[r] for r in lost)][position] for position in order]
        return tuple(values) if isinstance(now, tuple) else np.array(values)

    columns = {name: both(getattr(table, name), getattr(earlier, name)) for name in _PER_COMPOUND}
    kinds = both(*(one.kinds or ("peak",) * len(one.ids) for one in (table, earlier)))
    spectra = np.hstack([table.spectra, spectra_on(table.mz, earlier.mz, earlier.spectra.T).T[:, lost]])[:, order]
    matches = table.matches and table.matches.for_peaks([r if r < len(table.ids) else None for r in order])
    return replace(table, **columns, kinds=kinds, spectra=spectra, matches=matches)


def is_learnt_again(table: PeakTable, earlier: PeakTable) -> bool:
    """A compound that both have is not quite the same."""
    _, here, there = np.intersect1d(table.ids, earlier.ids, return_indices=True)
    return bool(
        np.abs(table.spectra[:, here] - spectra_on(table.mz, earlier.mz, earlier.spectra.T).T[:, there]).max(initial=0)
        > _UNCHANGED
    )


def in_columns(row: Measured, ids: tuple[str, ...], wanted: tuple[str, ...], is_outdated: bool = False) -> Measured:
    """A row with these `ids`, as one with the `wanted` ones. A compound that it was not measured for stays empty."""
    if ids == wanted and not is_outdated:
        return row
    places = {id_: r for r, id_ in enumerate(ids)}
    columns = [places.get(id_, -1) for id_ in wanted]
    values = {name: np.append(row.values[name], empty)[columns] for name, empty in EMPTY_ROW.items()}
    return replace(row, values=values, flag=joined(row.flag, OUTDATED * (is_outdated and OUTDATED not in row.flag)))
