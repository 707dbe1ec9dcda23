"""Measure every run on its own, for `run` and `apply` alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.prepare.windows import Span, crop_run
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.measurement import Measurement, unmeasured
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.windows import Piece, Placed, slices_of, with_scans
from flexp2_cli.study.shared.work import Work
from flexp2_cli.study.shared.workers import Failure

_MOST_CELLS = 4_000_000  # scans x channels at once, which bounds the memory
_BEYOND = 60  # typical peak widths outside --from and --to
_MARGIN = 30  # typical peak widths


@dataclass(frozen=True)
class Ruler:
    """What runs are measured with."""

    instrument: Instrument
    compounds: CompoundList
    bins: BinSettings
    span: Span = (-np.inf, np.inf)  # seconds of the common axis


@dataclass(frozen=True)
class _Task:
    position: int
    placed: Placed
    ruler: Ruler
    noise: np.ndarray | None


def measured_span(settings: SurveySettings, width: float) -> Span:
    """The range of time that was asked for, and what may reach into it."""
    return settings.span[0] - _BEYOND * width, settings.span[1] + _BEYOND * width


def measure_all(
    runs: Sequence[Placed], ruler: Ruler, work: Work, console: Console, noise: np.ndarray | None = None
) -> list[Measurement | Failure]:
    """In the order of the runs. `noise` is each one's given level."""
    if not runs:
        return []
    is_public = ~ruler.compounds.is_private
    public = replace(ruler, compounds=ruler.compounds.only(is_public))
    tasks = [
        _Task(k, placed, ruler if placed.is_odd else public, None if noise is None else noise[[k]])
        for k, placed in enumerate(runs)
    ]
    done = {}
    with console.progress(f"Measuring {len(runs)} runs", len(runs)) as advance:
        for task, outcome in work.map(_load, _measure, tasks):
            is_whole = task.placed.is_odd or is_public.all()
            done[task.position] = outcome if is_whole or isinstance(outcome, Failure) else outcome.among(is_public)
            advance()
    return [done[k] for k in range(len(runs))]


def _load(task: _Task) -> tuple[Piece, Ruler, np.ndarray | None]:
    return task.placed.read(task.ruler.span), task.ruler, task.noise


def _measure(task: tuple[Piece, Ruler, np.ndarray | None]) -> Measurement:
    """A long run is fitted in sections, each with all that reaches into it."""
    from flexp2_cli.resolve.measure import measure_runs
    from flexp2_cli.resolve.sections import Section, joined

    piece, ruler, noise = task
    if not with_scans([piece]):
        return unmeasured(len(ruler.compounds))
    clock, compounds, sections = piece.drift.align(piece.run.times), ruler.compounds, []
    count = min(1 + len(clock) * len(ruler.instrument.mz) // _MOST_CELLS, len(clock) // 50 + 1)
    borders = [-np.inf, *clock[len(clock) * np.arange(1, count) // count], np.inf]
    ends = compounds.spans()
    for start, end in pairwise(borders):
        is_own, margin = (compounds.times >= start) & (compounds.times < end), _MARGIN * ruler.instrument.width
        first, last = ends[is_own, 0].min(initial=start) - margin, ends[is_own, 1].max(initial=end) + margin
        held = np.flatnonzero(is_own | ((ends[:, 1] > first) & (ends[:, 0] < last)))
        times = piece.run.times[(clock >= first) & (clock <= last)]
        slices = slices_of(
            [replace(piece, run=crop_run(piece.run, (times[0], times[-1])))], ruler.instrument.mz, ruler.bins
        )
        with one_blas_thread():
            (measurement,) = measure_runs(slices, ruler.instrument, compounds.only(held), noise)
        offset, scans = int(np.searchsorted(clock, first)), np.searchsorted(clock, [start, end])
        sections.append(Section(measurement, is_own[held], offset, slice(*(scans - offset)), (start, end)))
    return joined(sections)
