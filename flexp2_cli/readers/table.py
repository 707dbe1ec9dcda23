"""Small tables that users make, such as lists of intervals or alkanes, however they were saved."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_TABLE_BYTES
from flexp2_cli.readers.dialect import header_candidates
from flexp2_cli.readers.names import plain_name, time_unit
from flexp2_cli.readers.numbers import AmbiguousNumberError, find_decimal_mark, parse_number
from flexp2_cli.readers.problems import describe_size, excerpt, reading
from flexp2_cli.readers.text import read_text

Required = Sequence[str | tuple[str, ...]]  # keys; of a tuple, any one will do


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    cells: dict[str, str]  # by column key, trimmed; "" where the cell is empty or the column absent


@dataclass(frozen=True)
class Table:
    path: Path
    headers: dict[str, str]  # by column key, as written; only the columns that are present
    rows: tuple[Row, ...]  # without the empty ones
    decimal: str

    def time_unit(self, key: str) -> str | None:
        """The unit in a header such as 'start (s)', as a key of `names.SECONDS_PER`."""
        return time_unit(self.headers.get(key, ""))

    def number(self, row: Row, key: str) -> float:
        value = parse_number(row.cells[key], self.decimal)
        if value is None or not math.isfinite(value):
            found = f"is {excerpt(row.cells[key])}, which is no number" if row.cells[key] else "is empty"
            raise self.error(row, f"{key} {found}. Correct that cell.")
        return value

    def error(self, row: Row, message: str) -> Flexp2Error:
        return Flexp2Error(f"{self.path}, line {row.line}: {message}")


def table_lines(path: Path) -> list[str]:
    with reading(path):
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise Flexp2Error(f"{path} is larger than {describe_size(MAX_TABLE_BYTES)}. Is it the right file?")
    return read_text(path).split("\n")


def read_table(path: Path, columns: Mapping[str, Sequence[str]], required: Required, numeric: Sequence[str]) -> Table:
    """Read the wanted columns from under a header; title rows and other columns are passed over.

    `columns` maps each key to the other names that its header may have; case, punctuation and units do
    not matter. The `numeric` columns tell the decimal mark.
    """
    lines = table_lines(path)
    position, delimiter, header, places = _find_header(path, lines, columns, required)
    rows = tuple(
        Row(line, {key: cells[places[key]] if key in places else "" for key in columns})
        for line, cells in _records(path, lines, position + 1, delimiter, len(header))
    )
    headers = {key: header[place] for key, place in places.items()}
    return Table(path, headers, rows, _decimal_mark(rows, numeric))


def _find_header(
    path: Path, lines: list[str], columns: Mapping[str, Sequence[str]], required: Required
) -> tuple[int, str, list[str], dict[str, int]]:
    choices = [(keys,) if isinstance(keys, str) else keys for keys in required]
    for position, delimiter, cells in header_candidates(lines):
        names = [plain_name(cell) for cell in cells]
        places = {}
        for key, synonyms in columns.items():
            present = [name for name in map(plain_name, (key, *synonyms)) if name in names]
            if present:
                places[key] = names.index(present[0])
        if all(places.keys() & keys for keys in choices):
            if repeated := [key for key, place in places.items() if cells.count(cells[place]) > 1]:
                raise Flexp2Error(f"{path}, line {position + 1}: two columns are named {repeated[0]}. Remove one.")
            return position, delimiter, cells, places
    raise Flexp2Error(
        f"{path} has no header with the columns {', '.join(keys[0] for keys in choices)}. "
        "Put their names in the first row, and save the table as CSV."
    )


def _records(path: Path, lines: list[str], first: int, delimiter: str, width: int) -> list[tuple[int, list[str]]]:
    """Line number and `width` cells of each row that holds something. A quoted cell may span lines."""
    reader = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    records, line = [], first + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells[width:]):
                raise csv.Error(f"it has {len(cells)} cells, but the header has {width}")
            if first + reader.line_num == len(lines) and raw and raw[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(cells) and not cells[0].startswith("# "):
                records.append((line, cells + [""] * (width - len(cells))))
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise Flexp2Error(f"{path}, line {line}: {error}. Put quotes around a cell that holds {delimiter!r}.") from None
    return records


def _decimal_mark(rows: Sequence[Row], numeric: Sequence[str]) -> str:
    try:
        return find_decimal_mark([row.cells[key] for key in numeric] for row in rows) or "."
    except AmbiguousNumberError as error:
        # Beside whole minutes, 5.125 is a time and not five thousand.
        return str(error)[-4]
