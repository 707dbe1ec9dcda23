"""A sample sheet for the user to fill in."""

from collections.abc import Mapping
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.outputs.tables.workbook import Worksheet, write_workbook

SHEET_COLUMNS = ("sample", "type", "concentration", "dilution", "group", "batch", "order")


def write_blank_sheet(labels: Mapping[str, str], path: Path) -> None:
    """A row for each sample that `labels` has."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise Flexp2Error(f"{path} cannot be the sample sheet. Give a name that ends in .csv or .xlsx.")
    if path.exists():
        raise Flexp2Error(f"{path} already exists, and may hold your work. Delete it, or give another name.")
    empty = [""] * (len(SHEET_COLUMNS) - 2)
    rows = [[*SHEET_COLUMNS, "label"], *([sample, "sample", *empty, label] for sample, label in labels.items())]
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".csv":
            write_csv(rows, temporary)
        else:
            write_workbook({"Samples": Worksheet(rows)}, temporary)
