"""Small tables that users make, such as sample sheets or lists of intervals, however they were saved."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_TABLE_BYTES
from flexp2_cli.readers.common.dialect import HEADER_SEARCH_LINES, header_candidates
from flexp2_cli.readers.common.formats import detect_format
from flexp2_cli.readers.common.names import plain_name, time_unit
from flexp2_cli.readers.common.numbers import AmbiguousNumberError, find_decimal_mark, parse_number
from flexp2_cli.readers.common.problems import describe_size, excerpt, reading
from flexp2_cli.readers.common.text import read_text
from flexp2_cli.readers.tables.excel import workbook_rows

Columns = Mapping[str, Sequence[str]]  # each key, with the other names that its header may have
Required = Sequence[str | tuple[str, ...]]  # keys; of a tuple, any one will do
_EXCEL = ""  # in place of a delimiter


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    cells: dict[str, str]  # by column key, trimmed; "" where the cell is empty or the column absent

    def text(self, key: str) -> str:
        """Without the apostrophe that kept a spreadsheet from running it as a formula."""
        cell = self.cells[key]
        return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


@dataclass(frozen=True)
class Table:
    path: Path
    headers: dict[str, str]  # by column key, as written; only the columns that are present
    rows: tuple[Row, ...]  # without the empty ones
    decimal: str
    delimiter: str = ","

    def time_unit(self, key: str) -> str | None:
        """The unit in a header such as 'start (s)', as a key of `names.SECONDS_PER`."""
        return time_unit(self.headers.get(key, ""))

    def number(self, row: Row, key: str, default: float | None = None) -> float:
        """An empty cell is an error, unless there is a default."""
        cell = row.cells[key]
        if not cell and default is not None:
            return default
        value = parse_number(cell, self.decimal)
        if value is None and self.delimiter == _EXCEL:  # a number that was typed as text
            value = parse_number(cell, ",")
        if value is None or not math.isfinite(value):
            found = f"is {excerpt(cell)}, which is no number" if cell else "is empty"
            raise self.error(row, f"{key} {found}. Correct that cell.")
        return value

    def error(self, row: Row, message: str) -> Flexp2Error:
        return Flexp2Error(f"{self.path}, {'row' if self.delimiter == _EXCEL else 'line'} {row.line}: {message}")

    def with_amounts(self, keys: Sequence[str]) -> "Table":
        """With the decimal mark of these columns. Unlike a time, an amount written 1,000 may well be a thousand."""
        if self.delimiter == _EXCEL:
            return self
        usual = "," if self.delimiter == ";" else "."
        try:
            return replace(
                self, decimal=find_decimal_mark([row.cells[key] for key in keys] for row in self.rows) or "."
            )
        except AmbiguousNumberError as error:
            if usual in str(error) and self.delimiter != "\t":
                return replace(self, decimal=usual)
            raise Flexp2Error(
                f"{self.path}: {error} could have decimals or thousands. Write it without a mark for thousands, "
                "or with a fourth decimal."
            ) from None


def is_workbook(path: Path) -> bool:
    with reading(path):
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise Flexp2Error(f"{path} is larger than {describe_size(MAX_TABLE_BYTES)}. Is it the right file?")
        kind = detect_format(path)
    if kind == "ole":
        raise Flexp2Error(f"{path} is an old (.xls) or password-protected workbook. Save it as plain .xlsx or as CSV.")
    return kind == "zip"


def read_table(path: Path, columns: Columns, required: Required, numeric: Sequence[str], prefixed: str = "") -> Table:
    """Read the wanted columns from under a header, in CSV or Excel; title rows and other columns are passed over.

    Case, punctuation and units of a header do not matter. The `numeric` columns tell the decimal mark. If
    `prefixed` is a key, a header such as `key:anything` is a column too, under that very name.
    """
    choices = [(keys,) if isinstance(keys, str) else keys for keys in required]
    for line, delimiter, header, below in _headers(path, single=len(choices) == 1):
        places = _places(header, columns, prefixed)
        if all(places.keys() & keys for keys in choices):
            if repeated := [key for key, place in places.items() if header.count(header[place]) > 1]:
                raise Flexp2Error(f"{path}, line {line}: two columns are named {repeated[0]}. Remove one.")
            empty = dict.fromkeys(columns, "")
            rows = [Row(at, empty | {key: cells[place] for key, place in places.items()}) for at, cells in below]
            decimal = "." if delimiter == _EXCEL else _decimal_mark(rows, numeric)
            return Table(path, {key: header[place] for key, place in places.items()}, tuple(rows), decimal, delimiter)
    raise Flexp2Error(
        f"{path} has no header with the column{'s' * (len(choices) > 1)} {', '.join(keys[0] for keys in choices)}. "
        "Put the names in the first row, and save the table as CSV or .xlsx."
    )


def _headers(path: Path, single: bool) -> Iterator[tuple[int, str, list[str], Iterator[tuple[int, list[str]]]]]:
    """Each row that may be the header: its line, the delimiter, its cells, and the rows below it."""
    if is_workbook(path):
        with reading(path):
            sheets = workbook_rows(path)
        for rows in sheets:
            for position, header in enumerate(rows[:HEADER_SEARCH_LINES]):
                yield position + 1, _EXCEL, header, _filled(rows, position + 1, len(header))
        return
    lines = read_text(path).split("\n")
    for position, delimiter, header in header_candidates(lines):
        if not (single and delimiter == " "):
            yield position + 1, delimiter, header, _records(path, lines, position + 1, delimiter, len(header))
    for position, line in enumerate(lines[:HEADER_SEARCH_LINES] if single else ()):
        yield position + 1, "\t", [line.strip(' "')], _records(path, lines, position + 1, "\t", 1)


def _places(header: list[str], columns: Columns, prefixed: str) -> dict[str, int]:
    places, names = {}, []
    for place, cell in enumerate(header):
        prefix, _, rest = cell.partition(":")
        if prefixed and rest.strip() and plain_name(prefix) in map(plain_name, (prefixed, *columns[prefixed])):
            places[f"{prefixed}:{rest.strip()}"], cell = place, ""
        names.append(plain_name(cell))
    for key, synonyms in columns.items():
        if present := [name for name in map(plain_name, (key, *synonyms)) if name in names]:
            places[key] = names.index(present[0])
    return places


def _filled(rows: list[list[str]], first: int, width: int) -> Iterator[tuple[int, list[str]]]:
    for line, cells in enumerate(rows[first:], first + 1):
        if any(cells) and not cells[0].startswith("# "):
            yield line, cells + [""] * (width - len(cells))


def _records(path: Path, lines: list[str], first: int, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Line number and `width` cells of each row that holds something. A quoted cell may span lines."""
    reader = csv.reader((line + "\n" for line in lines[first:]), delimiter=delimiter, skipinitialspace=True)
    line = first + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells[width:]):
                raise csv.Error(f"it has {len(cells)} cells, but the header has {width}")
            if first + reader.line_num == len(lines) and raw and raw[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(cells) and not cells[0].startswith("# "):
                yield line, cells + [""] * (width - len(cells))
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise Flexp2Error(f"{path}, line {line}: {error}. Put quotes around a cell that holds {delimiter!r}.") from None


def _decimal_mark(rows: Sequence[Row], numeric: Sequence[str]) -> str:
    try:
        return find_decimal_mark([row.cells[key] for key in numeric] for row in rows) or "."
    except AmbiguousNumberError as error:
        # Beside whole minutes, 5.125 is a time and not five thousand.
        return str(error)[-4]
