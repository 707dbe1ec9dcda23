"""The table of the compounds to quantify."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import SECONDS_PER, plain_name
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables.table import Fit, Row, Table, read_table
from flexp2_cli.readers.tables.unused_columns import unused_numbers
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.settings import CURVES, WEIGHTINGS

_COLUMNS = {
    "name": ("compound", "compound name", "analyte", "component name", "molecule name", "molecule", "peak name"),
    "peak": ("id", "peak id"),
    "retention_time": ("rt", "ret time", "expected rt", "explicit retention time"),
    "ion": ("m/z", "quant ion", "quantifier", "target ion"),
    "window": ("rt window",),
    "internal_standard": (
        *("istd compound name", "istd compound", "istd name", "is name", "internal standard name"),
        *("istd", "is", "int std", "internal std"),
    ),
    "unit": ("units", "concentration unit", "concentration units", "conc unit", "conc units"),
    "curve": ("fit", "curve fit", "curve type"),
    "weighting": ("weight", "weights", "curve fit weight"),
    "compound type": ("type", "standard type"),
}
_OTHER_SPELLINGS = {
    **dict.fromkeys(("1/x^2", "1/x²", "1/(x*x)"), "1/x2"),
    **{"equal": "none", "throughzero": "origin", "standardaddition": "addition"},
}
_TELLING = ("peak", "retention_time", "ion", "internal_standard")  # columns that a sample sheet does not have
_A_STANDARD = re.compile("istd|internalstandard")


def read_compounds(path: Path, warnings: list[str] | None = None) -> tuple[Target, ...]:
    """What is doubtful is added to `warnings`."""
    table = read_table(path, _COLUMNS, required=("name",), numeric=("retention_time", "ion", "window"), fit=_fit)
    if not table.rows:
        raise Flexp2Error(f"{path} lists no compound. Add a row with a name, a retention time and an ion.")
    rows: dict[str, Row] = {}
    for row in table.rows:
        if not row.cells["name"]:
            raise table.error(row, "the name is empty. Give the compound one.")
        if rows.setdefault(row.text("name").casefold(), row) is not row:
            raise table.error(row, f"{row.text('name')} is listed twice. Remove one row, or rename it.")
    targets = tuple(_target(table, row, rows) for row in table.rows)
    if warnings is not None:
        warnings += garbled_names(path, (one.name + one.unit for one in targets))
        warnings += [*table.hidden_warnings(table.headers), *_doubts(table, targets)]
    return targets


def _fit(table: Table) -> Fit:
    return Fit(2 if table.headers.keys() & _TELLING else 1)


def _target(table: Table, row: Row, by_name: dict[str, Row]) -> Target:
    standard = row.text("internal_standard")
    standard = standard if standard.casefold() in by_name else row.given("internal_standard")
    if standard and standard.casefold() not in by_name:
        raise table.error(row, f"its internal standard {excerpt(standard)} is not the name of a row. Add a row for it.")
    times = [table.number(row, key, math.nan) * _minutes_per_unit(table, key) for key in ("retention_time", "window")]
    return Target(
        name=row.text("name"),
        peak=row.given("peak"),
        retention_time=times[0],
        ion=table.number(row, "ion", math.nan),
        window=times[1],
        internal_standard=by_name[standard.casefold()].text("name") if standard else "",
        unit=row.given("unit"),
        curve=_choice(table, row, "curve", CURVES),
        weighting=_choice(table, row, "weighting", WEIGHTINGS),
    )


def _minutes_per_unit(table: Table, key: str) -> float:
    return SECONDS_PER[table.time_unit(key) or table.time_unit("retention_time") or "min"] / 60


def _choice(table: Table, row: Row, key: str, choices: tuple[str, ...]) -> str:
    word = "".join(row.given(key).casefold().split())
    if (word := _OTHER_SPELLINGS.get(word, word)) and word not in choices:
        raise table.error(row, f"{excerpt(row.cells[key])} is no {key}. Write {', '.join(choices)}, or nothing.")
    return word


def _doubts(table: Table, targets: tuple[Target, ...]) -> Iterator[str]:
    standards, names = {one.internal_standard for one in targets}, {one.name.casefold() for one in targets}
    remedy = "Name each compound's standard in a column internal_standard."
    for row in table.rows:
        if _A_STANDARD.fullmatch(plain_name(row.cells["compound type"])) and row.text("name") not in standards:
            yield f"{table.path}: {row.text('name')} is an internal standard, but no compound uses it. {remedy}"
    for key in () if any(standards) else table.others:
        cells = {row.given(key).casefold() for row in table.rows if row.given(key) not in ("", row.text("name"))}
        if cells & names or (cells and _A_STANDARD.search(plain_name(table.others[key]))):
            yield f"{table.path}: the column {table.label(key)} is not used, and no compound has a standard. {remedy}"
    if unused := unused_numbers(table, ()):
        yield f"{table.path} has numbers that are not used, in: {', '.join(unused)}. They change no result."
