"""Columns of numbers that nothing reads, though the user may expect them to change a result."""

import re
from collections.abc import Collection

from flexp2_cli.readers.common.names import plain_name
from flexp2_cli.readers.common.numbers import OTHER_MARK, is_number, parse_number
from flexp2_cli.readers.tables.decimal_marks import split_unit
from flexp2_cli.readers.tables.excel_cells import NumberCell, UnclearCell
from flexp2_cli.readers.tables.table import Row, Table

# These say where a row or a vial is, or what it is called.
_BOOKKEEPING = re.compile(
    r"((sample|seq|sequence|auto(sampler)?)?(line|row|vial|pos|position|location|tray|rack|plate|well|index|id|cas))?"
    r"(no|nr|number|id|pos|position)?"
)
_CONSTANT_FACTOR = re.compile("multipl|dilut|divisor|purity")  # matters even where it is the same in all rows


def unused_numbers(table: Table, used: Collection[str]) -> list[str]:
    """The quoted headers of those whose numbers differ between the rows."""
    return list(
        dict.fromkeys(repr(table.label(key)) for key in table.others if key not in used and _may_matter(table, key))
    )


def _may_matter(table: Table, key: str) -> bool:
    name, cells = plain_name(table.others[key]), [row.cells[key] for row in table.rows if row.given(key)]
    if 2 * sum(map(_is_numeric, cells)) < max(len(cells), 1):
        return False
    values = [_value(table, row, key) for row in table.rows]
    if not name:  # R and pandas number the rows in a column without a header
        return values not in (list(range(len(values))), list(range(1, len(values) + 1))) and len(set(values)) > 1
    if _CONSTANT_FACTOR.search(name):
        return bool(set(values) - {1, ""})
    return len(set(values)) > 1 and not _BOOKKEEPING.fullmatch(name)


def _is_numeric(cell: str) -> bool:
    return isinstance(cell, NumberCell | UnclearCell) or is_number(split_unit(re.sub(r"^1\s*[:/+]", "", cell))[0])


def _value(table: Table, row: Row, key: str) -> float | str:
    """So that 1 and 1.0 are alike."""
    if isinstance(cell := row.cells[key], NumberCell):
        return cell.number
    numbers = (parse_number(cell, mark) for mark in (table.decimal, OTHER_MARK[table.decimal]))
    return next((number for number in numbers if number is not None), row.given(key))
