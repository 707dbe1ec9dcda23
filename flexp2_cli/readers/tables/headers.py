"""The rows of a CSV file or a workbook that may be a table's header, each with the rows below it."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_TABLE_BYTES
from flexp2_cli.readers.common.dialect import HEADER_SEARCH_LINES, header_candidates, split_cells
from flexp2_cli.readers.common.formats import detect_format
from flexp2_cli.readers.common.problems import describe_size, reading
from flexp2_cli.readers.common.text import read_text
from flexp2_cli.readers.tables.excel import Grid, read_workbook

EXCEL = ""  # in place of a delimiter
Records = Iterator[tuple[int, list[str]]]  # the line and the cells of each row that holds something


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1
    delimiter: str
    cells: list[str]
    above: list[str]  # the row before, which may name groups of columns
    below: Records
    grid: Grid | None = None


def is_workbook(path: Path) -> bool:
    with reading(path):
        if path.stat().st_size > MAX_TABLE_BYTES:
            raise Flexp2Error(f"{path} is larger than {describe_size(MAX_TABLE_BYTES)}. Is it the right file?")
        kind = detect_format(path)
    if kind == "ole":
        raise Flexp2Error(f"{path} is an old (.xls) or password-protected workbook. Save it as plain .xlsx or as CSV.")
    return kind == "zip"


def headers_by_sheet(path: Path, single: bool) -> list[Iterator[Header]]:
    """A text file is one sheet. With `single`, the table may have just one column."""
    if not is_workbook(path):
        return [_text_headers(path, single)]
    with reading(path):
        return [_grid_headers(grid) for grid in read_workbook(path)]


def _grid_headers(grid: Grid) -> Iterator[Header]:
    width = max((at for cells in grid.rows for at, cell in enumerate(cells, 1) if cell), default=0)
    for at, cells in enumerate(grid.rows[:HEADER_SEARCH_LINES]):
        above = grid.rows[at - 1] if at else []
        yield Header(at + 1, EXCEL, _resized(cells, width), above, _filled(grid.rows, at + 1, width), grid)


def _text_headers(path: Path, single: bool) -> Iterator[Header]:
    lines = read_text(path).split("\n")
    for at, delimiter, cells in header_candidates(lines):
        if not (single and delimiter == " "):
            above = split_cells(lines[at - 1], delimiter) if at else []
            yield Header(at + 1, delimiter, cells, above, _records(path, lines, at + 1, delimiter, len(cells)))
    for at, line in enumerate(lines[:HEADER_SEARCH_LINES] if single else ()):
        yield Header(at + 1, "\t", [line.strip(' "')], [], _records(path, lines, at + 1, "\t", 1))


def _resized(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def _filled(rows: list[list[str]], first: int, width: int) -> Records:
    for line, cells in enumerate(rows[first:], first + 1):
        if any(cells) and not cells[0].startswith("# "):
            yield line, _resized(cells, width)


def _records(path: Path, lines: list[str], first: int, delimiter: str, width: int) -> Records:
    """With `width` cells each. A quoted cell may span lines."""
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
                yield line, _resized(cells, width)
            line = first + reader.line_num + 1
    except csv.Error as error:
        raise Flexp2Error(f"{path}, line {line}: {error}. Put quotes around a cell that holds {delimiter!r}.") from None
