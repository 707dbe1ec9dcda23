"""Tables as the sheets of an Excel workbook."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter

from flexp2_cli.outputs.tables.csv_file import as_text
from flexp2_cli.outputs.tables.peaks import Row
from flexp2_cli.outputs.tables.sheet_xml import with_rows

_MAX_ROWS, _MAX_COLUMNS, _MAX_SERIES = 1_048_576, 16_384, 255  # Excel's limits
_WIDTHS = {"name": 32, "reason": 45, "sample": 28, "flag": 45, "flags": 28, "library": 24, "compound": 28}
_WIDTHS |= {"peak": 16, "value": 32, "note": 45, "problem": 60}
UNDETECTED, EDITED = "undetected", "edited"
_STYLES = {
    UNDETECTED: {"num_format": '"n.d. ("0")";"n.d. (-"0")";"n.d.";"n.d."', "font_color": "#808080", "align": "right"},
    EDITED: {"bg_color": "#FFF2CC"},
}
_NO_DATE = datetime(2000, 1, 1)  # so that a repeated command writes the same bytes
_CHART_ROWS, _CHART_COLUMNS = 15, 8  # that a chart of the default size covers


@dataclass(frozen=True)
class Series:
    name: str
    first_row: int
    last_row: int
    x_column: int
    y_column: int
    is_line: bool = False


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]


@dataclass(frozen=True)
class Worksheet:
    rows: Sequence[Row]  # the headings first
    charts: Sequence[Chart] = ()  # two abreast, beside the table
    marks: Mapping[str, np.ndarray] = field(default_factory=dict)  # by style: which of the last columns' cells have it


def write_workbook(sheets: Mapping[str, Worksheet], path: Path) -> None:
    too_large = Worksheet([["This table is too large for Excel. Use the CSV file."]])
    sheets = {
        title: too_large if len(sheet.rows) > _MAX_ROWS or len(sheet.rows[0]) > _MAX_COLUMNS else sheet
        for title, sheet in sheets.items()
    }
    bodies = {f"xl/worksheets/sheet{number}.xml": sheet for number, sheet in enumerate(sheets.values(), 1)}
    empty, styles = _frame(sheets)
    with zipfile.ZipFile(empty) as frame, zipfile.ZipFile(image := io.BytesIO(), "w") as whole:
        for part in frame.infolist():
            content = frame.read(part)
            if sheet := bodies.get(part.filename):
                content = with_rows(content, sheet.rows, _styled_cells(sheet, styles))
            whole.writestr(part, content, zipfile.ZIP_DEFLATED, compresslevel=1)
    path.write_bytes(image.getbuffer())


def _styled_cells(sheet: Worksheet, styles: Mapping[str, int]) -> dict[int, dict[int, int]]:
    cells: dict[int, dict[int, int]] = {}
    for name, is_marked in sheet.marks.items():
        first = len(sheet.rows[0]) - is_marked.shape[1]
        for row in np.flatnonzero(is_marked.any(1)).tolist():
            columns = (first + np.flatnonzero(is_marked[row])).tolist()
            cells.setdefault(row + 1, {}).update(dict.fromkeys(columns, styles[name]))
    return cells


def _frame(sheets: Mapping[str, Worksheet]) -> tuple[io.BytesIO, dict[str, int]]:
    """The workbook with everything but the rows under the headings, and the numbers of its styles."""
    image = io.BytesIO()
    with xlsxwriter.Workbook(image, {"in_memory": True}) as workbook:
        workbook.set_properties({"created": _NO_DATE})
        bold = workbook.add_format({"bold": True})
        # XlsxWriter keeps only the formats that were asked for their number, and has no public way to ask.
        styles = {name: workbook.add_format(style)._get_xf_index() for name, style in _STYLES.items()}
        for title, sheet in sheets.items():
            page, headings = workbook.add_worksheet(title), [str(cell) for cell in sheet.rows[0]]
            for column, heading in enumerate(headings):
                page.set_column(column, column, _WIDTHS.get(heading, max(12, min(40, len(heading) + 4))))
                page.write_string(0, column, _plain(heading), bold)
            page.freeze_panes(1, 1)
            page.autofilter(0, 0, len(sheet.rows) - 1, len(headings) - 1)
            for number, chart in enumerate(sheet.charts):
                place = 1 + number // 2 * _CHART_ROWS, len(headings) + 1 + number % 2 * _CHART_COLUMNS
                page.insert_chart(*place, _scatter(workbook, title, chart), {"object_position": 3})
    return image, styles


def _scatter(workbook: Any, sheet: str, chart: Chart) -> Any:
    drawn = workbook.add_chart({"type": "scatter"})
    for one in chart.series[:_MAX_SERIES]:
        x, y = ([sheet, one.first_row, column, one.last_row, column] for column in (one.x_column, one.y_column))
        line = {"line": {"width": 1}, "marker": {"type": "none"}, "smooth": True} if one.is_line else {}
        drawn.add_series({"name": _label(one.name), "categories": x, "values": y, **line})
    drawn.set_title({"name": _label(chart.title), "name_font": {"size": 10}})
    for set_axis, label in ((drawn.set_x_axis, chart.x_label), (drawn.set_y_axis, chart.y_label)):
        set_axis({"name": label, "label_position": "low", "major_gridlines": {"visible": False}})
    drawn.set_legend({"none": len(chart.series) == 1})
    return drawn


def _label(text: str) -> str:
    """XlsxWriter takes a name that looks like a reference to a cell for one."""
    return as_text("".join(char if char.isprintable() else " " for char in text)).replace("!", "\u01c3")


def _plain(text: str) -> str:
    # XlsxWriter would take <r> for its own markup, and leave it unescaped.
    return (" " * text.startswith("<r>") + text).encode("utf-8", "backslashreplace").decode()
