"""The user's table of n-alkanes or FAMEs, with their retention times."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.formats import detect_format
from flexp2_cli.readers.common.names import SECONDS_PER
from flexp2_cli.readers.common.numbers import is_number, parse_number
from flexp2_cli.readers.common.problems import excerpt, reading
from flexp2_cli.readers.common.text import open_text, read_text
from flexp2_cli.readers.runs.csv_run.header import find_header
from flexp2_cli.readers.tables.chain_names import MAX_CARBONS, carbons_in_name
from flexp2_cli.readers.tables.headers import is_workbook
from flexp2_cli.readers.tables.table import Row, Table, read_table
from flexp2_cli.records.library import FIEHN_INDICES, Ladder

_COLUMNS = {
    "carbons": ("carbon", "carbon number", "carbon no", "carbon nr", "carbon num", "carbon count", "c", "cn", "c no"),
    "index": ("ri", "retention index", "kovats", "kovats index", "ki"),
    "name": ("alkane", "alkanes", "n-alkane", "compound", "compound name", "standard", "formula", "fame"),
    "number": ("n", "num", "no", "nr"),  # MS-DIAL's word for the carbons, and other people's for the row
    "time": ("rt", "retention time", "ret time"),
}
_CARBON_COLUMNS = ("carbons", "index", "name", "number")
_HEAD, _MOST_COLUMNS = 1 << 18, 20  # characters that tell; and columns, beyond which they are the m/z of a run
_MOST_MINUTES = 180  # no GC method runs this long, so later times without a unit are seconds
_FIEHN_CARBONS = {float(index): carbons for carbons, index in FIEHN_INDICES.items()}
_CAL_LINE = re.compile(r"\s*(\S+)\s+(\S+)(?:\s+\S+\s+\S+\s+(.*))?\s*")  # AMDIS: time, index, match, S/N, name


def is_run(path: Path) -> bool:
    """Or else a table of times."""
    with reading(path):
        kind = detect_format(path)
        if kind != "text":
            return kind not in ("zip", "ole", "empty")
        with open_text(path) as stream:
            header = find_header(stream.read(_HEAD).split("\n"))
    return header is not None and (header.is_long or len(header.cells) > _MOST_COLUMNS)


def read_ladder(path: Path) -> Ladder:
    """Times are minutes unless their header names another unit. Rows may come in any order."""
    table = _without_header(path) or read_table(path, _COLUMNS, ("time", _CARBON_COLUMNS), numeric=("time", "index"))
    times = np.array([table.number(row, "time") for row in table.rows])
    if len(times) < 2:
        raise Flexp2Error(f"{path} lists fewer than two compounds. Give one row for each, with its carbons and time.")
    unit, notes = table.time_unit("time"), table.hidden_warnings(table.headers)
    if unit is None and times.max() > _MOST_MINUTES:
        unit = "s"
        notes.append(
            f"The times in {path} ({times.min():g} to {times.max():g}) look like seconds, and are taken as such. "
            "The header RT (s) or RT (min) settles it."
        )
    steps = zip(_carbons(table), times * (SECONDS_PER[unit or "min"] / 60), table.rows, strict=True)
    ladder = sorted(steps, key=lambda step: step[0])
    for (carbons, time, _), (next_carbons, next_time, row) in pairwise(ladder):
        if next_carbons == carbons:
            raise table.error(row, f"C{carbons} is listed twice. Remove one row.")
        if next_time <= time:
            raise table.error(row, f"C{next_carbons} does not elute after C{carbons}. Correct the times.")
    is_fiehn = all(parse_number(row.cells["index"], table.decimal) in _FIEHN_CARBONS for row in table.rows)
    return Ladder(
        np.array([step[0] for step in ladder]), np.array([step[1] for step in ladder]), tuple(notes), is_fiehn
    )


def _without_header(path: Path) -> Table | None:
    """AMDIS's and OpenChrom's .cal, or just carbons and minutes. None if the file starts in another way."""
    text = "" if is_workbook(path) else read_text(path).replace('"', "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    rows = []
    for number, line in lines:
        found = _CAL_LINE.fullmatch(
            line if re.search(r"\S\s+\S", line) else re.sub(";" if ";" in line else ",", " ", line)
        )
        if not (found and is_number(found[1]) and is_number(found[2])):
            return None
        first, second = (cell.replace(",", ".") for cell in found.group(1, 2))
        is_cal = found[3] is not None or path.suffix.lower() == ".cal"
        cells = (
            {"time": first, "index": second, "name": found[3] or ""} if is_cal else {"number": first, "time": second}
        )
        rows.append(Row(number, dict.fromkeys(_COLUMNS, "") | cells))
    return Table(path, {key: key for key, cell in rows[0].cells.items() if cell}, tuple(rows), ".") if rows else None


def _carbons(table: Table) -> list[int]:
    """From whichever columns tell them, which must agree."""
    present = [key for key in _CARBON_COLUMNS if key in table.headers]
    columns = {key: [_carbons_in_cell(row.cells[key], table.decimal) for row in table.rows] for key in present}
    is_counter = any(row.cells["number"] in ("0", "1") for row in table.rows)
    if "number" in columns and (is_counter or any(any(columns[key]) for key in columns if key != "number")):
        del columns["number"]
    if not columns:
        raise Flexp2Error(
            f"{table.path}: the column {table.headers['number']} only counts the rows. Add one named carbons."
        )
    return [
        _agreed(table, row, {key: column[k] for key, column in columns.items()}) for k, row in enumerate(table.rows)
    ]


def _agreed(table: Table, row: Row, readings: dict[str, int | None]) -> int:
    for key, carbons in readings.items():
        # A name that is not understood does no harm beside a number.
        if carbons is None and (not any(readings.values()) or (key != "name" and row.cells[key])):
            raise table.error(row, f"{excerpt(row.cells[key])} is no carbon number. Write dodecane as 12 or C12.")
    found = {key: carbons for key, carbons in readings.items() if carbons}
    if len(set(found.values())) > 1:
        claims = " but ".join(f"{table.headers[key]} says C{carbons}" for key, carbons in found.items())
        raise table.error(row, f"{claims}. Correct one of them.")
    return next(iter(found.values()))


def _carbons_in_cell(cell: str, decimal: str) -> int | None:
    """From 12, the retention index 1200, or a name."""
    number = parse_number(cell, decimal)
    if number is None:
        return carbons_in_name(cell)
    if number in _FIEHN_CARBONS:
        return _FIEHN_CARBONS[number]
    carbons = number / 100 if number > MAX_CARBONS else number
    return int(carbons) if 1 <= carbons <= MAX_CARBONS and carbons.is_integer() else None
