"""The traces that belong to a result."""

from functools import partial
from pathlib import Path

from flexp2_cli.outputs.common.compounds import errors_of
from flexp2_cli.outputs.common.names import component_id
from flexp2_cli.outputs.report.traces.cutting import Readings, Wanted, cut_traces, shown_channels
from flexp2_cli.outputs.report.traces.files import RUNS_PER_BLOCK, Cells, Shelf, cells_of, remove_traces, write_block
from flexp2_cli.outputs.report.traces.packing import packed_row
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


def shelf_of(result: Model | PeakTable, folder: Path) -> Shelf:
    return Shelf(folder, _cells(result))


def remove_outdated_traces(result: Model | PeakTable, folder: Path) -> None:
    remove_traces(folder, shelf_of(result, folder).files())


def write_fit_traces(model: Model, folder: Path) -> None:
    """Only a model that was fitted just now has its readings."""
    fitted, cells = model.readings, _cells(model)
    if not fitted or not (places := {p: r for p, r in enumerate(fitted.places) if r is not None}):
        return
    channels, slices = shown_channels(model, cells.ids), fitted.slices
    wanted = [Wanted(r, channels[p]) for p, r in places.items()]
    for first in range(0, len(slices.samples), RUNS_PER_BLOCK):
        runs = range(len(slices.samples))[first : first + RUNS_PER_BLOCK]
        cuts = (
            cut_traces(partial(Readings.of, slices, k), fitted.measurements[k], fitted.components, wanted) for k in runs
        )
        traces = [packed_row(cut, len(wanted)) for cut in cuts]
        block = cells.only([model.samples.index(slices.samples[k]) for k in runs], list(places))
        write_block(folder, block, [one.channels for one in wanted], fitted.components.instrument, traces)


def _cells(result: Model | PeakTable) -> Cells:
    ids = [component_id(p) for p in range(len(result.kinds))] if isinstance(result, Model) else result.ids
    return cells_of(result.samples, ids, result.areas, errors_of(result))
