"""The table of the compounds to quantify."""

import math
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import SECONDS_PER
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.tables.table import Row, Table, read_table
from flexp2_cli.records.quantification import Target
from flexp2_cli.records.settings import CURVES, WEIGHTINGS

_COLUMNS = {
    "name": ("compound", "compound name", "analyte"),
    "peak": ("id", "peak id"),
    "retention_time": ("rt", "ret time"),
    "ion": ("m/z", "quant ion", "quantifier", "target ion"),
    "window": ("rt window",),
    "internal_standard": ("istd", "is", "istd name"),
    "unit": ("units",),
    "curve": ("fit", "curve fit"),
    "weighting": ("weight", "weights"),
}
_OTHER_SPELLINGS = {"1/x^2": "1/x2", "1/x²": "1/x2", "1/(x*x)": "1/x2", "equal": "none", "throughzero": "origin"}


def read_compounds(path: Path) -> tuple[Target, ...]:
    table = read_table(path, _COLUMNS, required=("name",), numeric=("retention_time", "ion", "window"))
    if not table.rows:
        raise Flexp2Error(f"{path} lists no compound. Add a row with a name, a retention time and an ion.")
    rows: dict[str, Row] = {}
    for row in table.rows:
        if not row.cells["name"]:
            raise table.error(row, "the name is empty. Give the compound one.")
        if rows.setdefault(row.text("name").casefold(), row) is not row:
            raise table.error(row, f"{row.text('name')} is listed twice. Remove one row, or rename it.")
    return tuple(_target(table, row, rows) for row in table.rows)


def _target(table: Table, row: Row, by_name: dict[str, Row]) -> Target:
    standard = row.text("internal_standard")
    if standard and standard.casefold() not in by_name:
        raise table.error(row, f"its internal standard {excerpt(standard)} is not the name of a row. Add a row for it.")
    times = [table.number(row, key, math.nan) * _minutes_per_unit(table, key) for key in ("retention_time", "window")]
    return Target(
        name=row.text("name"),
        peak=row.cells["peak"],
        retention_time=times[0],
        ion=table.number(row, "ion", math.nan),
        window=times[1],
        internal_standard=by_name[standard.casefold()].text("name") if standard else "",
        unit=row.text("unit"),
        curve=_choice(table, row, "curve", CURVES),
        weighting=_choice(table, row, "weighting", WEIGHTINGS),
    )


def _minutes_per_unit(table: Table, key: str) -> float:
    return SECONDS_PER[table.time_unit(key) or table.time_unit("retention_time") or "min"] / 60


def _choice(table: Table, row: Row, key: str, choices: tuple[str, ...]) -> str:
    word = "".join(row.cells[key].casefold().split())
    if (word := _OTHER_SPELLINGS.get(word, word)) and word not in choices:
        raise table.error(row, f"{excerpt(row.cells[key])} is no {key}. Write {', '.join(choices)}, or nothing.")
    return word
