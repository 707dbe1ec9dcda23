"""Rows as a CSV file, in which text stays text."""

import csv
import io
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from flexp2_cli.outputs.tables.peaks import Row

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(rows: Iterable[Row], path: Path) -> None:
    text_cell = cache(_text_cell)
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for row in rows:
            # A number less itself is zero unless it is NaN or infinite.
            cells = [
                text_cell(cell) if isinstance(cell, str) else f"{cell:.10g}" if cell - cell == 0 else "" for cell in row
            ]
            file.write(",".join(cells) + "\r\n")


def as_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _text_cell(text: str) -> str:
    """Quoted by the csv module, once for each distinct text; a long table repeats few."""
    line = io.StringIO()
    csv.writer(line).writerow([as_text(text), ""])
    return line.getvalue().removesuffix(",\r\n")
