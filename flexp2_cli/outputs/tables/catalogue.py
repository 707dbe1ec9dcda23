"""Which tables a result has, by the names of their CSV files."""

from collections.abc import Iterable

from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.outputs.tables.differences import DIFFERENCES, difference_rows
from flexp2_cli.outputs.tables.peaks import Row, match_rows, measurement_rows, peak_rows, sample_rows, unexplained_rows
from flexp2_cli.outputs.tables.quantities import quantity_tables
from flexp2_cli.outputs.tables.targets import ION_TABLE, ion_rows
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


def tables_of(result: Model | PeakTable, compounds: Compounds) -> dict[str, Iterable[Row]]:
    """Each begins with its header. Rows are made as they are read."""
    matches = result.matches
    tables: dict[str, Iterable[Row]] = {
        "peaks": peak_rows(compounds),
        "areas_by_sample": sample_rows(compounds),
        "measurements": measurement_rows(compounds),
    }
    if matches is not None:
        tables["matches"] = match_rows(compounds, matches)
    if matches is not None and matches.settings.get("ladder"):
        tables["ladder"] = [("carbons", "time (min)", "RI"), *matches.settings["ladder"]]
    if result.unexplained is not None:
        tables["unexplained"] = unexplained_rows(result.unexplained)
    if result.targets and len(result.targets.ion_mz):
        tables[ION_TABLE] = ion_rows(compounds.samples, result.targets)
    if result.quantification:
        tables |= quantity_tables(compounds, result.quantification)
    if (found := result.quantification) and found.differences:
        tables[DIFFERENCES] = difference_rows(compounds, found.differences, found.quality)
    return tables
