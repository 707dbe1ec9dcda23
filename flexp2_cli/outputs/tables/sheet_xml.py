"""The rows of a worksheet as XML. XlsxWriter takes ten times as long over the million cells of a large study."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from xml.sax.saxutils import escape

from xlsxwriter.utility import xl_col_to_name

from flexp2_cli.outputs.tables.peaks import Row

_MAX_TEXT = 32_767  # Excel's limit
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def with_rows(sheet: bytes, rows: Sequence[Row], styles: Mapping[int, Mapping[int, int]]) -> bytes:
    """`sheet` holds the first of the rows already. `styles` are by row, and then by column."""
    letters, text_cell = [xl_col_to_name(column) for column in range(len(rows[0]))], cache(_text_cell)
    lines = []
    for number, row in enumerate(rows[1:], 2):
        cells = [
            f'<c r="{letter}{number}"{text_cell(cell)}'
            if isinstance(cell, str) and cell
            else f'<c r="{letter}{number}"><v>{cell:.15g}</v></c>'
            if not isinstance(cell, str) and cell - cell == 0  # neither NaN nor infinite
            else ""
            for letter, cell in zip(letters, row, strict=True)
        ]
        for column, style in styles.get(number - 1, {}).items():
            # A format shows nothing in a cell without a value, so such a cell holds an empty text.
            cell = cells[column] or f'<c r="{letters[column]}{number}"{_text_cell("")}'
            cells[column] = cell.replace("<c ", f'<c s="{style}" ', 1)
        lines.append(f'<row r="{number}">{"".join(cells)}</row>')
    body = "".join(lines).encode("utf-8", "backslashreplace")
    extent = f'<dimension ref="A1:{letters[-1]}{len(rows)}"/>'.encode()
    return re.sub(rb"<dimension [^>]*>", extent, sheet, count=1).replace(b"</sheetData>", body + b"</sheetData>", 1)


def _text_cell(text: str) -> str:
    safe = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text[:_MAX_TEXT])
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(safe)}</t></is></c>'
