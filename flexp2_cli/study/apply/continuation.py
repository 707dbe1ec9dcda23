"""A table of `apply` goes on after its study has grown or changed. Columns are matched by their ids."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexp2_cli.records.channels import spectra_on
from flexp2_cli.records.edits import MERGE, REJECT, SPLIT
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.study.apply.measuring import EMPTY_ROW, Measured
from flexp2_cli.study.shared.concentrations import unquantified
from flexp2_cli.study.shared.sample_flags import joined
from flexp2_cli.wording import first_few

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


def with_present_ids(earlier: PeakTable, table: PeakTable) -> PeakTable:
    """A target that has another id by now keeps its column. Its earlier rows say that they were measured otherwise."""
    if not (earlier.targets and table.targets):
        return earlier
    now = {one.name: one.peak for one in table.targets.rows if one.peak not in earlier.ids}
    moved = {one.peak: now[one.name] for one in earlier.targets.rows if one.name in now and one.peak not in table.ids}
    if not moved:
        return earlier
    rows = tuple(replace(one, peak=moved.get(one.peak, one.peak)) for one in earlier.targets.rows)
    plain = unquantified(earlier)
    flags = tuple(joined(flag, OUTDATED * (OUTDATED not in flag)) for flag in plain.sample_flags)
    found = earlier.quantification and replace(
        earlier.quantification,
        injections=tuple(
            replace(one, run_flag=flag) for one, flag in zip(earlier.quantification.injections, flags, strict=True)
        ),
    )
    ids = tuple(moved.get(id_, id_) for id_ in earlier.ids)
    return replace(
        earlier, ids=ids, targets=replace(earlier.targets, rows=rows), sample_flags=flags, quantification=found
    )


def dropped_columns(table: PeakTable, earlier: PeakTable, samples: list[str]) -> list[str]:
    """A warning, if an edit takes a column from earlier samples that are not measured again."""
    gone = [one.peak for one in table.edits if one.action in (MERGE, REJECT) and one.rows and one.peak in earlier.ids]
    if not (gone and samples):
        return []
    return [
        f"By the study's edits, {first_few(gone, 3)} left this table. If such an edit is undone, give the earlier "
        "runs again."
    ]


def with_former_columns(table: PeakTable, earlier: PeakTable, samples: list[str]) -> PeakTable:
    """Also the compounds that the study has lost, where one of these earlier samples holds them."""
    is_held = (~earlier.below_detection & np.isfinite(earlier.areas))[np.isin(earlier.samples, samples)].any(0)
    known = {*table.ids, *(one.peak for one in table.edits if one.action in (MERGE, REJECT) and not one.problem)}
    if not (lost := [r for r, id_ in enumerate(earlier.ids) if is_held[r] and id_ not in known]):
        return table
    order = np.argsort(np.append(table.retention_times, earlier.retention_times[lost]), kind="stable")

    def both(now: Any, before: Any) -> Any:
        values = [[*now, *(before[r] for r in lost)][position] for position in order]
        return tuple(values) if isinstance(now, tuple) else np.array(values)

    columns = {name: both(getattr(table, name), getattr(earlier, name)) for name in _PER_COMPOUND}
    kinds = both(*(one.kinds or ("peak",) * len(one.ids) for one in (table, earlier)))
    spectra = np.hstack([table.spectra, spectra_on(table.mz, earlier.mz, earlier.spectra.T).T[:, lost]])[:, order]
    matches = table.matches and table.matches.for_peaks([r if r < len(table.ids) else None for r in order])
    if table.factor_errors is not None:
        before = np.full(len(earlier.ids), np.nan) if earlier.factor_errors is None else earlier.factor_errors
        columns["factor_errors"] = both(table.factor_errors, before)
    return replace(table, **columns, kinds=kinds, spectra=spectra, matches=matches)


def is_learnt_again(table: PeakTable, earlier: PeakTable) -> bool:
    """A compound that both have is not quite the same."""
    now, before = ({(one.action, one.peak, one.rows) for one in own.edits if one.rows} for own in (table, earlier))
    if any(action == SPLIT for action, _, _ in now ^ before) or any(action == MERGE for action, _, _ in before - now):
        return True
    hosts = [rows[0] for action, _, rows in now - before if action == MERGE]  # `with_merges` keeps those right
    if table.targets and any(one.peak in hosts for one in table.targets.rows):  # but not its single ions
        return True
    shared, here, there = np.intersect1d(table.ids, earlier.ids, return_indices=True)
    here, there = (places[~np.isin(shared, hosts)] for places in (here, there))
    return bool(
        np.abs(table.spectra[:, here] - spectra_on(table.mz, earlier.mz, earlier.spectra.T).T[:, there]).max(initial=0)
        > _UNCHANGED
    )


def with_merges(row: Measured, ids: tuple[str, ...], table: PeakTable) -> Measured:
    """A row with these `ids` from before some of them were merged."""
    values = {name: column.copy() for name, column in row.values.items()}
    for edit in table.edits:
        if edit.action == MERGE and edit.rows and edit.peak in ids and edit.rows[0] in ids:
            both = [ids.index(edit.rows[0]), ids.index(edit.peak)]
            joining = {
                "areas": np.sum,
                "area_errors": np.linalg.norm,
                "heights": np.max,
                "below_detection": np.all,
                "poor_fit": np.any,
            }
            for name, join in joining.items():
                values[name][both[0]] = join(values[name][both])  # type: ignore[operator]
    return replace(row, values=values)


def in_columns(row: Measured, ids: tuple[str, ...], wanted: tuple[str, ...], is_outdated: bool = False) -> Measured:
    """A row with these `ids`, as one with the `wanted` ones. A compound that it was not measured for stays empty."""
    if ids == wanted and not is_outdated:
        return row
    places = {id_: r for r, id_ in enumerate(ids)}
    columns = [places.get(id_, -1) for id_ in wanted]
    values = {name: np.append(row.values[name], empty)[columns] for name, empty in EMPTY_ROW.items()}
    return replace(row, values=values, flag=joined(row.flag, OUTDATED * (is_outdated and OUTDATED not in row.flag)))
