"""Names in files that programs read, and match letter by letter."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path

from flexp2_cli.outputs.exports.features import LISTED_NAMES
from flexp2_cli.outputs.tables.csv_file import as_text
from flexp2_cli.outputs.tables.peaks import Cell, Row
from flexp2_cli.wording import first_few

_BREAKS = re.compile(r"[\x00-\x1f\x85\u2028\u2029]+")
_HARMLESS = re.compile(r"[+-][\w .°%-]*")  # such as -20C or +drug, which can call nothing


def one_line(text: str) -> str:
    """Tabs and line ends would break the file's layout."""
    return _BREAKS.sub(" ", text).strip()


def write_table(rows: Iterable[Row], path: Path) -> list[str]:
    """CSV with the names as they are, except for one that a spreadsheet could run. Returns a warning of those."""
    changed: dict[str, None] = {}

    def written(cell: Cell) -> str:
        if not isinstance(cell, str):
            return f"{cell:.10g}" if math.isfinite(cell) else ""
        line = one_line(cell)
        if _HARMLESS.fullmatch(line) or as_text(line) == line:
            return line
        changed[line] = None
        return as_text(line)

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(map(written, row) for row in rows)
    if not changed:
        return []
    return [f"{path.name} has an apostrophe before what looks like a formula: {first_few([*changed], LISTED_NAMES)}"]
