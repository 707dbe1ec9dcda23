"""Whether the numbers that a table holds as text have a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.numbers import OTHER_MARK, AmbiguousNumberError, find_decimal_mark, parse_number
from flexp2_cli.readers.tables.excel_cells import NumberCell
from flexp2_cli.readers.tables.headers import EXCEL

Cells = Sequence[Sequence[str]]  # rows x columns
_BEFORE_A_UNIT = re.compile(r"(.*?\d)\s*((?![eE][-+]?\d)(?:[^\W\d_]|%).*)")
_USUAL = {",": ".", ";": ","}  # by delimiter
_FIXED_DECIMALS = 3  # cells with three digits after one mark, and none without, that show it to be a format


def split_unit(cell: str) -> tuple[str, str]:
    """'2,5 mg/L' gives the number and the unit."""
    found = _BEFORE_A_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def mark_of_times(rows: Cells) -> str:
    try:
        return find_decimal_mark(_typed(rows)) or "."
    except AmbiguousNumberError as error:
        # Beside whole minutes, 5.125 is a time and not five thousand.
        return str(error)[-4]


def mark_of_amounts(path: Path, rows: Cells, delimiter: str) -> str:
    """Unlike a time, an amount written 1,000 may well be a thousand."""
    rows = _typed(rows)
    readings = [(cell, _possible_marks(cell)) for row in rows for cell in row if "." in cell or "," in cell]
    proven = list(dict.fromkeys(marks[0] for _, marks in readings if len(marks) == 1))
    doubtful = [cell for cell, marks in readings if len(marks) == 2]
    if len(proven) == 1 or not doubtful:
        return (*proven, ".")[0]
    mark = "," if "," in doubtful[0] else "."
    if not proven and all(mark in cell for cell in doubtful):
        may_group = mark == "," and delimiter in (",", EXCEL)
        if mark == _USUAL.get(delimiter) or (len(doubtful) >= _FIXED_DECIMALS and not may_group and _is_steady(rows)):
            return mark
    raise Flexp2Error(
        f"{path}: {doubtful[0]} could have decimals or thousands. Write it without a mark for thousands, "
        "or with a fourth decimal."
    )


def _typed(rows: Cells) -> Cells:
    """A workbook's real numbers say nothing of the mark, but show that a column has no fixed decimals."""
    return [["1" if isinstance(cell, NumberCell) else split_unit(cell)[0] for cell in row] for row in rows]


def _possible_marks(cell: str) -> list[str]:
    return [mark for mark in OTHER_MARK if parse_number(cell, mark) is not None]


def _is_steady(rows: Cells) -> bool:
    try:
        return find_decimal_mark(rows) is not None
    except AmbiguousNumberError:
        return False
