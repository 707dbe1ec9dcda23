"""The visible sheets of an Excel workbook, as rows of text."""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_TABLE_CELLS, MAX_WORKBOOK_BYTES
from flexp2_cli.readers.common.problems import describe_size
from flexp2_cli.readers.tables.excel_cells import shown, uncalculated

_TRUE = ("1", "true")
_SMALLER = "Copy the table into a workbook of its own, or save it as CSV."


@dataclass
class Grid:
    """One sheet. Rows and columns are counted from 1, as Excel does."""

    name: str
    rows: list[list[str]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)  # ranges such as D2:D9
    has_formulas: bool = False


class _Budget:
    def __init__(self, path: Path) -> None:
        self._path, self._left = path, MAX_TABLE_CELLS

    def spend(self, cells: int) -> None:
        self._left -= cells
        if self._left < 0:
            raise Flexp2Error(f"{self._path} has more than {MAX_TABLE_CELLS:,} cells. {_SMALLER}")


def read_workbook(path: Path) -> list[Grid]:
    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return _grids(path, stream)
    except (Flexp2Error, OSError):
        raise
    except Exception:  # openpyxl passes on whatever its ZIP and XML libraries raise
        raise Flexp2Error(f"{path} is no Excel workbook that can be read. Save it again as .xlsx or CSV.") from None


def _grids(path: Path, stream: IO[bytes]) -> list[Grid]:
    import openpyxl

    archive = zipfile.ZipFile(stream)
    _require_small(path, archive)
    values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    grids, budget = [], _Budget(path)
    for sheet in sheets:
        grids.append(grid := _layout(path, sheet, archive))
        for row in _rows(sheet):
            budget.spend(1 + len(row))
            grid.rows.append([shown(cell) for cell in row])
    if any(grid.has_formulas for grid in grids):
        formulas, is_stale = openpyxl.load_workbook(stream, read_only=True), _awaits_calculation(archive)
        for grid, sheet in zip(grids, sheets, strict=True):
            if grid.has_formulas:
                _mark_uncalculated(grid, sheet, formulas[grid.name], is_stale)
    for grid in grids:
        _fill_merged(grid, budget)
    return grids


def _require_small(path: Path, archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if (size := sum(part.file_size for part in parts)) > MAX_WORKBOOK_BYTES:
        limit = describe_size(MAX_WORKBOOK_BYTES)
        raise Flexp2Error(f"{path} unpacks to {describe_size(size)}, and the limit is {limit}. {_SMALLER}")
    # Other methods unpack without bound. The checksums show whether the declared sizes are true.
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts) or archive.testzip():
        raise zipfile.BadZipFile


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    return sheet.iter_rows()


def _elements(part: IO[bytes]) -> Iterator[tuple[str, dict[str, str]]]:
    """The name and the attributes of each XML element."""
    found: list[tuple[str, dict[str, str]]] = []
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda name, attributes: found.append((name.rpartition(":")[2], attributes))
    while block := part.read(1 << 16):
        parser.Parse(block)
        yield from found
        found.clear()


def _layout(path: Path, sheet: Any, archive: zipfile.ZipFile) -> Grid:
    """openpyxl tells these only in the mode that makes an object of every merged cell, however many."""
    grid, row, budget = Grid(sheet.title), 0, _Budget(path)
    with archive.open(sheet._worksheet_path) as part:
        for name, attributes in _elements(part):
            if name == "c":
                budget.spend(1)  # before openpyxl, which holds a whole row however long
            elif name == "f":
                grid.has_formulas = True
            elif name == "mergeCell":
                grid.merged.append(attributes["ref"])
            elif name == "col" and attributes.get("hidden") in _TRUE:
                grid.hidden_columns.append(range(int(attributes["min"]), int(attributes["max"]) + 1))
            elif name == "row":
                row = int(float(attributes.get("r", row + 1)))
                if attributes.get("hidden") in _TRUE:
                    grid.hidden_rows.add(row)
    return grid


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """openpyxl says so of every workbook that does not deny it."""
    for name in (name for name in archive.namelist() if name.endswith("workbook.xml")):
        with archive.open(name) as part:
            return any(attributes.get("fullCalcOnLoad") in _TRUE for _, attributes in _elements(part))
    return False


def _mark_uncalculated(grid: Grid, values: Any, formulas: Any, is_stale: bool) -> None:
    """Programs that cannot calculate store no result, or else 0."""
    for cells, results, sources in zip(grid.rows, _rows(values), _rows(formulas), strict=True):
        for place, (result, source) in enumerate(zip(results, sources, strict=True)):
            if source.data_type == "f" and result.data_type == "n" and result.value in (None, 0 if is_stale else None):
                cells[place] = uncalculated(source.value)


def _fill_merged(grid: Grid, budget: _Budget) -> None:
    """A merged cell holds for all its rows and columns, but makes no row of an empty one."""
    from openpyxl.utils import range_boundaries

    width = max(map(len, grid.rows), default=0) if grid.merged else 0
    for reference in grid.merged:
        left, top, right, bottom = range_boundaries(reference)
        rows, right = grid.rows[top - 1 : bottom], min(right, width)
        if rows and len(rows[0]) >= left and (value := rows[0][left - 1]):
            for cells in filter(any, rows):
                budget.spend(right - min(left - 1, len(cells)))
                cells += [""] * (right - len(cells))
                cells[left - 1 : right] = [value] * (right - left + 1)
