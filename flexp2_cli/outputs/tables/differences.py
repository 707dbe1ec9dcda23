"""The table of what differs between the sheet's groups."""

from collections.abc import Iterator

from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.outputs.tables.peaks import Row
from flexp2_cli.records.differences import Differences
from flexp2_cli.records.quantification import Quality

DIFFERENCES = "differences"


def difference_rows(compounds: Compounds, found: Differences, quality: Quality) -> Iterator[Row]:
    means, counts, below = ([f"{what}_{group}" for group in found.groups] for what in ("mean", "n", "below_detection"))
    yield ["peak", "name", *means, "fold_change", "p", "q", *counts, *below, "grade", "keep", "note"]
    arrays = *found.means, found.fold_changes, found.p, found.q, *found.counts, *found.below_detection
    columns = [array.tolist() for array in arrays]
    for row, keep, note, *numbers in zip(compounds.rows, quality.keep, found.notes, *columns, strict=True):
        yield [row.id, row.name, *numbers, row.grade, int(keep), note]
