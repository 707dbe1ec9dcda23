"""The rows and columns of the tables of what a person told flexp2: the targets' ions, and the edits."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexp2_cli.outputs.common.compounds import without_noise
from flexp2_cli.outputs.tables.peaks import Row
from flexp2_cli.records.edits import Edit
from flexp2_cli.records.targets import TargetResults

ION_TABLE = "ion_areas"
_CLEAR = 3.0  # standard errors


def ion_rows(samples: Sequence[str], targets: TargetResults) -> Iterator[Row]:
    yield ["sample", "compound", "mz", "area", "area_error", "share", "peak"]
    areas = without_noise(targets.ion_areas, targets.ion_errors)
    for t, target in enumerate(targets.rows):
        own = np.flatnonzero(targets.ion_rows == t)
        arrays = areas[:, own], targets.ion_errors[:, own], _shares(areas[:, own], targets.ion_errors[:, own])
        for sample, *columns in zip(samples, *(array.tolist() for array in arrays), strict=True):
            for values in zip(targets.ion_mz[own].tolist(), *columns, strict=True):
                yield [sample, target.name, *values, target.peak]


def _shares(areas: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of the ions that any run recorded. NaN where one of those is missing, or where their sum is noise."""
    recorded = np.isfinite(areas).any(0)
    totals = areas[:, recorded].sum(1, keepdims=True)
    noise = np.sqrt(np.nansum(errors**2, 1, keepdims=True))
    return (areas / np.where(totals > _CLEAR * noise, totals, np.nan)).round(6)


def edit_rows(edits: Sequence[Edit]) -> Iterator[Row]:
    yield ["peak", "action", "value", "note", "rows", "problem"]
    for edit in edits:
        yield [edit.peak, edit.action, edit.value, edit.note, " ".join(edit.rows), edit.problem]
