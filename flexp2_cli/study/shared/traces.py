"""Write the traces of the runs that were just measured, for `run` and `apply` alike."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.outputs.report.traces.cutting import Readings, Wanted, cut_traces, shown_channels
from flexp2_cli.outputs.report.traces.files import RUNS_PER_BLOCK, Shelf, cells_of, write_block
from flexp2_cli.outputs.report.traces.packing import packed_row
from flexp2_cli.prepare.windows import crop_run
from flexp2_cli.records.compounds import StudyModel
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.records.traces import Components
from flexp2_cli.study.shared.windows import Piece, Placed, slices_of
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

_MARGIN = 5.0  # seconds, for what aligning and its inverse disagree by
_TRACES_PER_TASK = 300  # so that runs with few compounds share the cost of reaching a worker
log = logging.getLogger("flexp2")


@dataclass(frozen=True)
class _Task:
    block: int
    runs: list[tuple[int, Placed, Measurement]]
    columns: list[int]  # of the table
    wanted: list[Wanted]  # the same compounds
    components: Components
    bins: BinSettings


def write_traces(
    folder: Path,
    table: PeakTable,
    model: StudyModel,
    runs: Sequence[Placed],
    measurements: Sequence[Measurement | Failure],
    bins: BinSettings,
    workers: LocalWorkers,
) -> None:
    """Of the compounds of `table` in these runs, as measured with `model`. Those that the folder holds are kept."""
    place_of = {id_: r for r, id_ in enumerate(model.compounds.ids)}
    measured = [(run, one) for run, one in zip(runs, measurements, strict=True) if isinstance(one, Measurement)]
    if not (measured and table.ids):
        return
    places, channels = [place_of[id_] for id_ in table.ids], shown_channels(table, table.ids)
    areas, errors = (np.array([getattr(one, name)[places] for _, one in measured]) for name in ("areas", "errors"))
    cells = cells_of([run.run.header.sample for run, _ in measured], table.ids, areas, errors)
    is_due = np.isfinite(areas) & ~Shelf(folder, cells, channels).is_held
    instrument, compounds, due = model.instrument, model.compounds, np.flatnonzero(is_due.any(1)).tolist()
    components = Components(instrument, compounds.spectra, compounds.widths)
    blocks: list[_Task] = []
    for first in range(0, len(due), RUNS_PER_BLOCK):
        rows = due[first : first + RUNS_PER_BLOCK]
        columns = np.flatnonzero(is_due[rows].any(0)).tolist()
        wanted = [Wanted(places[p], channels[p]) for p in columns]
        blocks.append(_Task(len(blocks), [(k, *measured[k]) for k in rows], columns, wanted, components, bins))
    for block, traces in _in_workers(blocks, workers):
        rows, shown = sorted(traces), [one.channels for one in block.wanted]
        write_block(folder, cells.only(rows, block.columns), shown, instrument, [traces[k] for k in rows])


def _in_workers(blocks: list[_Task], workers: LocalWorkers) -> Iterator[tuple[_Task, dict[int, list[str]]]]:
    """Each block as soon as it is whole. A run that fails keeps its numbers, and the page says that it has no trace."""
    tasks = [part for block in blocks for part in _parts(block)]
    missing, traces = Counter(task.block for task in tasks), defaultdict[int, dict[int, list[str]]](dict)
    for task, outcome in workers.map(_cut, tasks):
        if isinstance(outcome, Failure):
            names = ", ".join(placed.run.header.sample for _, placed, _ in task.runs)
            log.warning("The report has no traces of %s: %s %s", names, outcome.message, outcome.details)
        else:
            traces[task.block] |= outcome
        missing[task.block] -= 1
        if not missing[task.block] and task.block in traces:
            yield blocks[task.block], traces.pop(task.block)


def _parts(block: _Task) -> Iterator[_Task]:
    size = max(_TRACES_PER_TASK // len(block.wanted), 1)
    return (replace(block, runs=block.runs[first : first + size]) for first in range(0, len(block.runs), size))


def _cut(task: _Task) -> dict[int, list[str]]:
    traces = {}
    with one_blas_thread():
        for k, placed, found in task.runs:
            first, last = placed.drift.align(found.times[[0, -1]])
            read = partial(_readings, placed.read((first - _MARGIN, last + _MARGIN)), found.times, task)
            traces[k] = packed_row(cut_traces(read, found, task.components, task.wanted), len(task.wanted))
    return traces


def _readings(piece: Piece, times: np.ndarray, task: _Task, scans: slice) -> Readings:
    run = crop_run(piece.run, (times[scans.start], times[scans.stop - 1]))
    if not np.array_equal(run.times, times[scans]):
        raise ValueError("these are not the scans that were measured")
    return Readings.of(slices_of([replace(piece, run=run)], task.components.instrument.mz, task.bins), 0)
