"""Numbers as any locale writes them."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest

OTHER_MARK = {".": ",", ",": "."}
_GROUPING = " \u00a0\u202f\u2009'\u2019"
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}")


def _number_pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[decimal]}{_GROUPING}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in OTHER_MARK}
_TO_PYTHON = {decimal: str.maketrans(decimal, ".", other + _GROUPING) for decimal, other in OTHER_MARK.items()}


class AmbiguousNumberError(ValueError):
    """Holds a cell such as 1,234, in a table where nothing tells decimals from thousands."""


def parse_number(cell: str, decimal: str) -> float | None:
    """None where the cell is no number. Thousands may be grouped."""
    cell = cell.strip().replace("\u2212", "-")
    return float(cell.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return any(parse_number(cell, decimal) is not None for decimal in OTHER_MARK)


def find_decimal_mark(rows: Iterable[Sequence[str]]) -> str | None:
    """The mark that these cells use for decimals; None if they are all whole numbers."""
    undecided = []
    for row in rows:
        cells = [cell.strip() for cell in row]
        for cell in cells:
            if "." in cell or "," in cell:
                fitting = [decimal for decimal in OTHER_MARK if parse_number(cell, decimal) is not None]
                if len(fitting) == 1:
                    return fitting[0]
        undecided.append(cells)
    return _mark_from_columns(zip_longest(*undecided, fillvalue=""))


def _mark_from_columns(columns: Iterable[Sequence[str]]) -> str | None:
    """Every mark has three digits after it. Fixed decimals fill a column, while thousands mix with small numbers."""
    steady: dict[str, str] = {}
    mixed: dict[str, str] = {}
    for column in columns:
        marked = next(filter(_COULD_BE_THOUSANDS.fullmatch, column), None)
        if marked:
            (mixed if any(map(_WHOLE_NUMBER.fullmatch, column)) else steady)[marked[-4]] = marked
    if len(decimals := steady.keys() - mixed.keys()) == 1:
        return decimals.pop()
    if steady or mixed:
        raise AmbiguousNumberError(next(iter((mixed or steady).values())))
    return None
