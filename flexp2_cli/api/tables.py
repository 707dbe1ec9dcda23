"""Results as tables, with the columns of the CSV files."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from flexp2_cli.api.arguments import PathLike, path_of
from flexp2_cli.api.messages import as_stored, speaks_python
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.outputs.results import read_result
from flexp2_cli.outputs.tables.catalogue import tables_of
from flexp2_cli.outputs.tables.peaks import Cell, Row
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


@dataclass(frozen=True, repr=False)
class Table:
    """Rows with named columns, in the units of the CSV file of the same name. NaN is an empty cell.

    `table["name"]` is a column, iterating gives a dict for each row, and `to_pandas()` gives a DataFrame.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.Table(("peak", "area"), (("C1", 250.0), ("C2", 80.0)))
        >>> len(table), table["area"], next(iter(table))
        (2, [250.0, 80.0], {'peak': 'C1', 'area': 250.0})
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]

    @classmethod
    def from_rows(cls, lines: Iterable[Row]) -> "Table":
        """The first holds the names of the columns."""
        header, *rows = lines
        return cls(tuple(map(str, header)), tuple(map(tuple, rows)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> list[Cell]:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}. The columns are {', '.join(self.columns)}.")
        place = self.columns.index(column)
        return [row[place] for row in self.rows]

    def __iter__(self) -> Iterator[dict[str, Cell]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.columns)}>"

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise Flexp2Error("pandas is not installed. Install it with `pip install pandas`.") from None
        return pandas.DataFrame(list(self.rows), columns=list(self.columns))


class Quantities(NamedTuple):
    """The four tables of `quantify_peaks`. Concentrations are in the `unit` of their row.

    Attributes:
        concentrations: A row for each compound in each run, with its 95% interval and its flags.
        calibration: A row for each curve, with its limits and its verdict.
        quality: A row for each peak: its blank ratio, QC spread and D-ratio, as fractions.
        corrected: A row for each peak, and each sample's area after normalising and removing drift.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> table = flexp2.run_study(runs, output="example_study")
        >>> found = flexp2.quantify_peaks(table, runs / "samples.csv", runs / "compounds.csv")
        >>> concentrations, calibration, quality, corrected = found
        >>> quality["peak"] == list(table.ids)
        True
    """

    concentrations: Table
    calibration: Table
    quality: Table
    corrected: Table


@speaks_python
def to_pandas(result: PathLike | Model | PeakTable | Table, table: str = "peaks") -> Any:
    """One table of a result as a `pandas.DataFrame`. It needs pandas.

    Args:
        result: A folder; what `fit`, `run_study`, `apply_result` or `load_result` returned; or a `Table`.
        table: The name of a CSV file of that result, such as `peaks`, `areas_by_sample`, `measurements`,
            `unexplained`, `matches` or `concentrations`.

    Returns:
        The columns of that file. Times are in minutes, and areas in counts x seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study")
        >>> flexp2.to_pandas(table)["retention_time"].round(1).tolist()
        [10.1, 10.2, 10.2]
    """
    if isinstance(result, Table):
        return result.to_pandas()
    stored = as_stored(result) if isinstance(result, Model | PeakTable) else read_result(path_of("result", result))
    return table_of(stored, table).to_pandas()


def table_of(result: Model | PeakTable, name: str) -> Table:
    tables = tables_of(result, compounds_of(result))
    if name not in tables:
        raise Flexp2Error(
            f"This result has no table called {name!r}. Choose one of {', '.join(tables)}, "
            "or give its folder if that has been named or quantified since."
        )
    return Table.from_rows(tables[name])
