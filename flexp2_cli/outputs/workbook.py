"""Tables as the sheets of an Excel workbook."""

import io
import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import xlsxwriter

from flexp2_cli.outputs.tables import Row

_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384  # Excel's limits
_WIDTHS = {"name": 32, "reason": 45, "sample": 28, "flag": 45, "library": 24}
_NO_DATE = datetime(2000, 1, 1)  # so that a repeated command writes the same bytes


def write_workbook(sheets: Mapping[str, Iterable[Row]], path: Path) -> None:
    image = io.BytesIO()
    with xlsxwriter.Workbook(image, {"in_memory": True}) as workbook:
        workbook.set_properties({"created": _NO_DATE})
        bold = workbook.add_format({"bold": True})
        for title, rows in sheets.items():
            _fill(workbook.add_worksheet(title), list(islice(rows, _MAX_ROWS + 1)), bold)
    path.write_bytes(image.getvalue())


def _fill(sheet: Any, rows: list[Row], heading_format: Any) -> None:
    if len(rows) > _MAX_ROWS or len(rows[0]) > _MAX_COLUMNS:
        sheet.write_string(0, 0, "This table is too large for Excel. Use the CSV file.")
        return
    sheet.set_row(0, None, heading_format)
    for column, heading in enumerate(rows[0]):
        sheet.set_column(column, column, _WIDTHS.get(str(heading), max(12, min(40, len(str(heading)) + 4))))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(rows) - 1, len(rows[0]) - 1)
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            if isinstance(cell, str):
                _write_text(sheet, line, column, cell)
            elif math.isfinite(cell):
                sheet.write_number(line, column, cell)


def _write_text(sheet: Any, line: int, column: int, text: str) -> None:
    if text.startswith("<r>"):
        text = f" {text}"  # XlsxWriter would take it for its own markup and leave it unescaped
    if text:
        sheet.write_string(line, column, text.encode("utf-8", "backslashreplace").decode())
