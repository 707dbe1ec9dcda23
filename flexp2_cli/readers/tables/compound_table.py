"""The table of the compounds to quantify."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import SECONDS_PER, plain_name
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables.ion_lists import read_ions
from flexp2_cli.readers.tables.table import Fit, Row, Table, read_table
from flexp2_cli.readers.tables.unused_columns import unused_numbers
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.settings import CURVES, WEIGHTINGS

_COLUMNS = {
    "name": ("compound", "compound name", "analyte", "component name", "molecule name", "molecule", "peak name"),
    "peak": ("id", "peak id"),
    "retention_time": ("rt", "ret time", "expected rt", "explicit retention time"),
    "ion": ("m/z", "quant ion", "target ion"),
    "quantifier": ("quantifier ion", "quantifier m/z"),
    "qualifiers": ("qualifier", "qualifier ions", "qualifier ion", "qualifier m/z", "qual ions"),
    "spectrum": ("library spectrum", "library entry"),
    "retention_index": ("ri", "lri", "kovats index"),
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
# Columns that a sample sheet does not have.
_TELLING = ("peak", "retention_time", "retention_index", "ion", "quantifier", "qualifiers", "internal_standard")
_NUMERIC = ("retention_time", "retention_index", "ion", "quantifier", "window")
_INDEX_RANGE = 100, 10_000  # from methane on
_A_STANDARD = re.compile("istd|internalstandard")
_A_QUALIFIER = re.compile(r"qual(ifier)?(ion|mz)?\d+(ion|mz)?")
_A_SUM = re.compile("(grand)?totals?|sum|summe|gesamt")


def read_compounds(path: Path, warnings: list[str] | None = None) -> tuple[Target, ...]:
    """What is doubtful is added to `warnings`."""
    table = read_table(path, _COLUMNS, required=("name",), numeric=_NUMERIC, fit=_fit)
    sums = [row for row in table.rows if _is_sum(row)]
    table = replace(table, rows=tuple(row for row in table.rows if row not in sums))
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
        warnings += [str(table.error(row, f"{row.text('name')} is taken for a sum, and left out.")) for row in sums]
        warnings += [*table.hidden_warnings(table.headers), *_doubts(table, targets)]
    return targets


def _fit(table: Table) -> Fit:
    return Fit(2 if table.headers.keys() & _TELLING else 1)


def _is_sum(row: Row) -> bool:
    """A spreadsheet's closing row. One that points to a peak is a compound, whatever it is called."""
    is_named_so = _A_SUM.fullmatch(row.text("name").casefold().replace(" ", "").rstrip(":"))
    return bool(is_named_so) and not (row.given("peak") or row.given("spectrum"))


def _target(table: Table, row: Row, by_name: dict[str, Row]) -> Target:
    standard = row.text("internal_standard")
    standard = standard if standard.casefold() in by_name else row.given("internal_standard")
    if standard and standard.casefold() not in by_name:
        raise table.error(row, f"its internal standard {excerpt(standard)} is not the name of a row. Add a row for it.")
    times = [table.number(row, key, math.nan) * _minutes_per_unit(table, key) for key in ("retention_time", "window")]
    ion, quantifier = (table.number(row, key, math.nan) for key in ("ion", "quantifier"))
    if quantifier < 1:
        raise table.error(row, f"{quantifier:g} is no m/z. Leave the quantifier empty to use the whole compound.")
    has_exact_masses = any(math.isfinite(mz) and round(mz, 1) != mz for mz in (ion, quantifier))
    return Target(
        name=row.text("name"),
        peak=row.given("peak"),
        retention_time=times[0],
        ion=ion,
        window=times[1],
        internal_standard=by_name[standard.casefold()].text("name") if standard else "",
        unit=row.given("unit"),
        curve=_choice(table, row, "curve", CURVES),
        weighting=_choice(table, row, "weighting", WEIGHTINGS),
        spectrum=row.given("spectrum"),
        quantifier=quantifier,
        qualifiers=read_ions(table, row, "qualifiers", has_exact_masses),
        retention_index=_retention_index(table, row),
    )


def _retention_index(table: Table, row: Row) -> float:
    index = table.number(row, "retention_index", math.nan)
    if index < _INDEX_RANGE[0] or index > _INDEX_RANGE[1]:
        remedy = "Write it without a mark for thousands, such as 1200 for dodecane, or leave it empty."
        raise table.error(row, f"{excerpt(str(row.cells['retention_index']))} is no retention index. {remedy}")
    return index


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
    for key, heading in table.others.items():
        if _A_QUALIFIER.fullmatch(plain_name(heading)) and any(row.given(key) for row in table.rows):
            yield f"{table.path}: the column {heading} is not used. List all such ions in one column qualifiers."
    if unused := unused_numbers(table, ()):
        yield f"{table.path} has numbers that are not used, in: {', '.join(unused)}. They change no result."
