"""intervals.csv, which users edit."""

from collections.abc import Sequence
from pathlib import Path

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.records.survey import Interval


def write_intervals(intervals: Sequence[Interval], path: Path) -> None:
    # Four decimals or more: where the comma is the decimal mark, a spreadsheet takes 13.500 for 13500.
    rows = [(_minutes(row.start), _minutes(row.end), row.rank or "", row.name) for row in intervals]
    with atomic_path(path) as temporary:
        write_csv([("start", "end", "rank", "name"), *rows], temporary)


def _minutes(value: float) -> str:
    return f"{value:.4f}" if round(value, 4) == value else f"{value:.6f}"
