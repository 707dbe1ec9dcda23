"""The sheets of an Excel workbook, as rows of text."""

import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

from flexp2_cli.errors import Flexp2Error

_MAX_CELLS = 5_000_000


def workbook_rows(path: Path) -> list[list[list[str]]]:
    """Sheets x rows x cells, without the hidden sheets. Numbers have a decimal point, whatever Excel shows."""
    try:
        sheets, formulas = _load(path, data_only=True), _load(path, data_only=False)
    except (Flexp2Error, OSError):
        raise
    except Exception:  # openpyxl passes on whatever its ZIP and XML libraries raise
        raise Flexp2Error(f"{path} is no Excel workbook that can be read. Save it again as .xlsx or CSV.") from None
    return [
        [[_text(*pair) for pair in zip(*rows, strict=True)] for rows in zip(*sheet, strict=True)]
        for sheet in zip(sheets, formulas, strict=True)
    ]


def _load(path: Path, data_only: bool) -> list[list[Any]]:
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        workbook, sheets, cells = openpyxl.load_workbook(stream, read_only=True, data_only=data_only), [], 0
        for sheet in (sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs declare a wrong size
            sheets.append(rows := list[Any]())
            for row in sheet.iter_rows():
                rows.append(row)
                if (cells := cells + 1 + len(row)) > _MAX_CELLS:
                    raise Flexp2Error(f"{path} has more than {_MAX_CELLS:,} cells. Is it the right file?")
        return sheets


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that Excel has never calculated must not pass for an empty cell.
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()
