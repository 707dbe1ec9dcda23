"""Several m/z in one cell."""

import re

from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.tables.excel_cells import NumberCell
from flexp2_cli.readers.tables.table import Row, Table

_HIGHEST_MZ = 5000.0  # above it, a spreadsheet has read two ions as one number with thousands
_LABEL = re.compile(r"m/?z\s*=?", re.IGNORECASE)
_SEPARATORS = re.compile(r"(?:[\s;/|+&]|,(?!\d)|\band\b)+")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_MAY_BE_TWO = re.compile(r"\d+[.,][1-9]\d{1,2}")
_REMEDY = "Write the m/z with blanks between them, such as 91 105, in a cell that is formatted as text."


def read_ions(table: Table, row: Row, key: str, has_exact_masses: bool) -> tuple[float, ...]:
    """Without `has_exact_masses`, a number such as 91,105 may be two ions that a spreadsheet took for decimals."""
    cell, cause = row.cells[key], f"{table.label(key)} is {excerpt(str(row.cells[key]))}"
    is_number = isinstance(cell, NumberCell)
    text = f"{cell.number:.15g}" if isinstance(cell, NumberCell) else _LABEL.sub(" ", row.given(key)).strip(" []()")
    words = [part for word in _SEPARATORS.split(text) if word for part in _between_commas(word, table.decimal)]
    if not all(map(_NUMBER.fullmatch, words)):
        raise table.error(row, f"{cause}, which is no list of m/z. {_REMEDY}")
    if len(words) == 1 and not has_exact_masses and (is_number or "," in words[0]) and _MAY_BE_TWO.fullmatch(words[0]):
        raise table.error(row, f"{cause}, which could be one m/z or two. {_REMEDY} Round a single one to one decimal.")
    ions = [float(word.replace(",", ".")) for word in words]
    if not all(1 <= ion <= _HIGHEST_MZ for ion in ions):
        raise table.error(row, f"{cause}, but an m/z lies between 1 and {_HIGHEST_MZ:g}. {_REMEDY}")
    return tuple(dict.fromkeys(ions))


def _between_commas(word: str, decimal: str) -> list[str]:
    """A lone comma marks decimals if the table's other numbers have one, or if what follows it is no m/z."""
    parts = word.split(",")
    can_be_ions = all(not re.fullmatch(r"\d|0\d*", part) for part in parts)
    return parts if can_be_ions and (len(parts) > 2 or "." in word or decimal == ".") else [word]
