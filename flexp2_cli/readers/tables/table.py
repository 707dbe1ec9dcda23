"""Small tables that users make, such as sample sheets or lists of intervals, however they were saved."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_TABLE_CELLS
from flexp2_cli.readers.common.names import plain_name, time_unit
from flexp2_cli.readers.common.numbers import OTHER_MARK, parse_number
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.tables.decimal_marks import mark_of_amounts, mark_of_times, split_unit
from flexp2_cli.readers.tables.excel_cells import NumberCell, UnclearCell
from flexp2_cli.readers.tables.headers import EXCEL, Header, headers_by_sheet
from flexp2_cli.wording import first_few

Columns = Mapping[str, Sequence[str]]  # each key, with the other names that its header may have
Required = Sequence[str | tuple[str, ...]]  # keys; of a tuple, any one will do
_NO_VALUE = ("", "na", "n/a", "n.a.", "nan", "null", "-", "\u2013", "\u2014")  # as R, pandas and people write it
_LISTED = 5


class Fit(NamedTuple):
    """How well the rows under a header suit the reader."""

    grade: int  # 0 if they do not. Two sheets of one grade cannot be told apart
    share: float = 1.0  # of the rows that make sense, which decides within a sheet


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    cells: dict[str, str]  # by column key, trimmed; "" where the cell is empty or the column absent

    def text(self, key: str) -> str:
        """Without the apostrophe that kept a spreadsheet from running it as a formula."""
        cell = str(self.cells[key])
        return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell

    def given(self, key: str) -> str:
        """The text, unless it stands for no value. Not for names, which may well be NA."""
        return "" if self.cells[key].casefold() in _NO_VALUE else self.text(key)


@dataclass(frozen=True)
class Table:
    path: Path
    headers: dict[str, str]  # by column key, as written; only the wanted columns that are present
    rows: tuple[Row, ...]  # without the empty ones
    decimal: str
    delimiter: str = ","
    others: dict[str, str] = field(default_factory=dict)  # the same for all other columns, under keys of their own
    bands: dict[str, str] = field(default_factory=dict)  # of those: the nearest text in the row above, leftwards
    sheet: str = ""
    hidden_keys: tuple[str, ...] = ()
    hidden_lines: tuple[int, ...] = ()

    def label(self, key: str) -> str:
        return self.headers.get(key) or self.others.get(key) or key

    def time_unit(self, key: str) -> str | None:
        """The unit in a header such as 'start (s)', as a key of `names.SECONDS_PER`."""
        return time_unit(self.headers.get(key, ""))

    def number(self, row: Row, key: str, default: float | None = None) -> float:
        """An empty cell is an error, unless there is a default."""
        if not row.given(key) and default is not None:
            return default
        value, suffix = self.quantity(row, key)
        if suffix == "%" or (suffix and not isinstance(row.cells[key], NumberCell)):
            raise self.no_number(row, key)
        return value

    def quantity(self, row: Row, key: str) -> tuple[float, str]:
        """A number, and the words after it."""
        self.require_clear(row, key)
        if isinstance(cell := row.cells[key], NumberCell):
            return cell.number, cell.suffix
        digits, suffix = split_unit(cell)
        value = parse_number(digits, self.decimal)
        if value is None and self.delimiter == EXCEL:  # each cell was typed on its own
            value = parse_number(digits, OTHER_MARK[self.decimal])
        if value is None or not math.isfinite(value):
            raise self.no_number(row, key)
        return value, suffix

    def require_clear(self, row: Row, key: str) -> None:
        if isinstance(cell := row.cells[key], UnclearCell):
            raise self.error(row, f"{self.label(key)} is {excerpt(str(cell))}, {cell.doubt}")

    def no_number(self, row: Row, key: str) -> Flexp2Error:
        found = f"is {excerpt(str(row.cells[key]))}, which is no number" if row.cells[key] else "is empty"
        return self.error(row, f"{self.label(key)} {found}. Correct that cell.")

    def error(self, row: Row, message: str) -> Flexp2Error:
        return Flexp2Error(f"{self.path}, {'row' if self.delimiter == EXCEL else 'line'} {row.line}: {message}")

    def with_amounts(self, keys: Sequence[str]) -> "Table":
        """With the decimal mark of these columns."""
        return replace(self, decimal=mark_of_amounts(self.path, _cells(self.rows, keys), self.delimiter))

    def hidden_warnings(self, used: Iterable[str]) -> list[str]:
        parts = [f"the column {self.label(key)}" for key in used if key in self.hidden_keys]
        parts += [f"row {line}" for line in self.hidden_lines]
        remedy = "What is hidden counts like the rest; delete what should not."
        return [f"{self.path} hides {first_few(parts, _LISTED)}. {remedy}"] * bool(parts)


def read_table(
    path: Path,
    columns: Columns,
    required: Required,
    numeric: Sequence[str],
    fit: Callable[[Table], Fit] = lambda table: Fit(1),
) -> Table:
    """Read the rows from under a header, in CSV or Excel; title rows are passed over.

    Case, punctuation and units of a header do not matter. The `numeric` columns tell the decimal mark.
    """
    choices = [(keys,) if isinstance(keys, str) else keys for keys in required]
    names = {key: [plain_name(name) for name in (key, *synonyms)] for key, synonyms in columns.items()}
    sheets = (
        _best_in_sheet(path, headers, names, choices, fit) for headers in headers_by_sheet(path, len(choices) == 1)
    )
    found = [one for one in sheets if one]
    if not found:
        raise Flexp2Error(
            f"{path} has no header with the column{'s' * (len(choices) > 1)} {', '.join(keys[0] for keys in choices)}. "
            "Put the names in the first row, and save the table as CSV or .xlsx."
        )
    table = _only_one(path, found)
    for row in table.rows:
        for key in table.headers:
            table.require_clear(row, key)
    return replace(table, decimal=mark_of_times(_cells(table.rows, numeric)))


def _best_in_sheet(
    path: Path,
    headers: Iterable[Header],
    names: Columns,
    choices: Sequence[tuple[str, ...]],
    fit: Callable[[Table], Fit],
) -> tuple[Fit, Table] | None:
    """Of the rows that fit, the one with most of the wanted names. A title or a row of data may hold one by chance."""
    by_line: dict[int, tuple[Header, dict[str, int]]] = {}
    for header in headers:
        places = _places(header.cells, names)
        if all(places.keys() & keys for keys in choices):
            by_line.setdefault(header.line, (header, places))
    best = None
    for _, equals in groupby(sorted(by_line.values(), key=lambda one: -len(one[1])), key=lambda one: len(one[1])):
        tables, problems = [], []
        for header, places in equals:
            try:
                tables.append(_table(path, header, places, names))
            except Flexp2Error as problem:
                problems.append(problem)
        own = max(((fit(table), table) for table in tables), key=lambda one: one[0], default=None)
        if own and own[0].grade:
            return own
        if problems and best is None:
            raise problems[0]
        best = best or own
    return best


def _only_one(path: Path, found: Sequence[tuple[Fit, Table]]) -> Table:
    grade = max((fit.grade, bool(table.rows)) for fit, table in found)
    first, *others = (table for fit, table in found if (fit.grade, bool(table.rows)) == grade)
    rivals = [table for table in others if (table.headers, table.rows) != (first.headers, first.rows)]
    if rivals and all(grade):
        names = first_few([repr(table.sheet) for table in (first, *rivals)], _LISTED)
        raise Flexp2Error(f"{path} has several sheets that could be meant: {names}. Hide or delete all but one.")
    return first


def _places(header: list[str], names: Columns) -> dict[str, int]:
    plain = [plain_name(cell) if cell else "" for cell in header]
    present = {key: [name for name in synonyms if name in plain] for key, synonyms in names.items()}
    return {key: plain.index(found[0]) for key, found in present.items() if found}


def _table(path: Path, header: Header, wanted: dict[str, int], keys: Iterable[str]) -> Table:
    records = list(islice(header.below, MAX_TABLE_CELLS // len(header.cells)))
    if next(header.below, None):
        raise Flexp2Error(
            f"{path} has more than {MAX_TABLE_CELLS:,} cells. Delete what lies beside or below the table."
        )
    # A header that is merged over two rows comes twice.
    records = [(line, cells) for line, cells in records if cells != header.cells]
    others = {f"column {at + 1}": at for at in range(len(header.cells)) if at not in wanted.values()}
    for key, place in wanted.items():
        twins = [at for at in others.values() if header.cells[at] == header.cells[place]]
        if any(cells[at] not in ("", cells[place]) for at in twins for _, cells in records):
            where = f"sheet {header.grid.name!r}, row" if header.grid else "line"
            raise Flexp2Error(f"{path}, {where} {header.line}: two columns are named {key}. Remove one.")
    places, empty, grid = wanted | others, dict.fromkeys(keys, ""), header.grid
    return Table(
        path,
        headers={key: str(header.cells[at]) for key, at in wanted.items()},
        rows=tuple(Row(line, empty | {key: cells[at] for key, at in places.items()}) for line, cells in records),
        decimal=".",
        delimiter=header.delimiter,
        others={key: str(header.cells[at]) for key, at in others.items()},
        bands={key: next(filter(None, reversed(header.above[: at + 1])), "") for key, at in others.items()},
        sheet=grid.name if grid else "",
        hidden_keys=tuple(key for key, at in places.items() if grid and any(at + 1 in r for r in grid.hidden_columns)),
        hidden_lines=tuple(line for line, _ in records if grid and line in grid.hidden_rows),
    )


def _cells(rows: Sequence[Row], keys: Sequence[str]) -> list[list[str]]:
    return [[row.cells[key] for key in keys] for row in rows]
