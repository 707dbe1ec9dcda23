"""The workbook's sheets of peaks, with what is below detection and what a person changed marked."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.outputs.tables.differences import DIFFERENCES
from flexp2_cli.outputs.tables.peaks import PEAK_COLUMNS, Row, error_rows
from flexp2_cli.outputs.tables.targets import ION_TABLE, edit_rows
from flexp2_cli.outputs.tables.workbook import EDITED, UNDETECTED, Worksheet
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable

SHEETS = {
    "peaks": "Peaks",
    "areas_by_sample": "Areas by sample",
    "matches": "Matches",
    "unexplained": "Unexplained",
    DIFFERENCES: "Differences",
    ION_TABLE: "Ion areas",
}


def peak_sheets(
    result: Model | PeakTable, compounds: Compounds, tables: Mapping[str, Sequence[Row]]
) -> dict[str, Worksheet]:
    """`tables` are those of SHEETS that the result has."""
    is_below = compounds.below_detection & np.isfinite(compounds.areas)
    is_edited = np.zeros((len(compounds.rows), len(PEAK_COLUMNS) + len(compounds.samples)), bool)
    is_edited[[p for p, row in enumerate(compounds.rows) if row.edits], : len(PEAK_COLUMNS)] = True
    marks = {"peaks": {EDITED: is_edited, UNDETECTED: is_below.T}, "areas_by_sample": {UNDETECTED: is_below}}
    sheets = {SHEETS[name]: Worksheet(rows, marks=marks.get(name, {})) for name, rows in tables.items()}
    if not result.unexplained:
        sheets.pop(SHEETS["unexplained"], None)
    if result.area_errors is not None:
        sheets["Area errors"] = Worksheet(list(error_rows(compounds)))
    if isinstance(result, PeakTable) and result.edits:
        sheets["Edits"] = Worksheet(list(edit_rows(result.edits)))
    return sheets
