"""The user's table of n-alkanes and their retention times."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.names import SECONDS_PER
from flexp2_cli.readers.numbers import parse_number
from flexp2_cli.readers.problems import excerpt
from flexp2_cli.readers.table import Row, Table, read_table
from flexp2_cli.records.library import Alkanes

_COLUMNS = {
    "carbons": ("carbon", "carbon number", "c", "cn", "n", "num", "ri", "retention index", "alkane", "name"),
    "time": ("rt", "retention time", "ret time"),
}
_FORMULA = re.compile(r"(?:n-?)?C ?(\d{1,3})(?:H\d+)?", re.IGNORECASE)
_MAX_CARBONS = 120


def read_alkanes(path: Path) -> Alkanes:
    """Times are minutes unless their header names another unit. Rows may come in any order."""
    table = read_table(path, _COLUMNS, required=("carbons", "time"), numeric=("time",))
    minutes = SECONDS_PER[table.time_unit("time") or "min"] / 60
    ladder = sorted(
        ((_carbons(table, row), minutes * table.number(row, "time"), row) for row in table.rows),
        key=lambda step: step[0],
    )
    if len(ladder) < 2:
        raise Flexp2Error(f"{path} lists fewer than two alkanes. Give one row for each, with its carbons and time.")
    for (carbons, time, _), (next_carbons, next_time, row) in pairwise(ladder):
        if next_carbons == carbons:
            raise table.error(row, f"C{carbons} is listed twice. Remove one row.")
        if next_time <= time:
            raise table.error(row, f"C{next_carbons} does not elute after C{carbons}. Correct the times.")
    return Alkanes(np.array([step[0] for step in ladder]), np.array([step[1] for step in ladder]))


def _carbons(table: Table, row: Row) -> int:
    """From 12, C12, n-C12, C12H26 or the retention index 1200."""
    cell = row.cells["carbons"]
    formula = _FORMULA.fullmatch(cell)
    number = float(formula[1]) if formula else parse_number(cell, table.decimal) or 0.0
    carbons = number / 100 if number > _MAX_CARBONS else number
    if not (1 <= carbons <= _MAX_CARBONS and carbons.is_integer()):
        raise table.error(row, f"{excerpt(cell)} is no carbon number. Write dodecane as 12 or C12.")
    return int(carbons)
