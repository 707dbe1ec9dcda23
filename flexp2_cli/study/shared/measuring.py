"""Measure every run on its own, for `run` and `apply` alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.prepare.windows import Span, crop_run
from flexp2_cli.records.compounds import CompoundList, Instrument, StudyModel
from flexp2_cli.records.measurement import Measurement, unmeasured, without_compounds
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.resolve.sections import Section, joined
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.windows import MIN_SCANS, Piece, Placed, slices_of, with_scans
from flexp2_cli.study.shared.work import Work
from flexp2_cli.study.shared.workers import Failure

_MOST_CELLS = 4_000_000  # scans x channels at once, which bounds the memory
_BEYOND = 60  # typical peak widths outside --from and --to
_MARGIN = 30  # typical peak widths
_FELT = 4  # typical peak widths around a compound, within which a change to it changes others
_MOSTLY = 0.7  # of a run: where so much has changed, all is measured again


@dataclass(frozen=True)
class Ruler:
    """What runs are measured with."""

    model: StudyModel
    bins: BinSettings
    span: Span = (-np.inf, np.inf)  # seconds of the common axis

    @property
    def instrument(self) -> Instrument:
        return self.model.instrument

    @property
    def compounds(self) -> CompoundList:
        return self.model.compounds


class Earlier(NamedTuple):
    """A run's measurement with another list. It stands wherever the two lists agree."""

    ruler: Ruler
    measurement: Measurement


@dataclass(frozen=True)
class _Task:
    position: int
    placed: Placed
    ruler: Ruler
    noise: np.ndarray | None
    kept: "_Kept | None"


class _Kept(NamedTuple):
    """What stands of a run without measuring it."""

    measurement: Measurement | None  # None where nothing is wanted outside the changed spans
    times: np.ndarray  # of its compounds
    changed: list[Span]


def measured_span(settings: SurveySettings, width: float) -> Span:
    """The range of time that was asked for, and what may reach into it."""
    return settings.span[0] - _BEYOND * width, settings.span[1] + _BEYOND * width


def measure_all(
    runs: Sequence[Placed],
    ruler: Ruler,
    work: Work,
    console: Console,
    noise: np.ndarray | None = None,
    earlier: Sequence[Earlier | None] = (),
) -> list[Measurement | Failure]:
    """In the order of the runs. `noise` is each one's given level."""
    rulers = {id(one.ruler): one.ruler for one in earlier if one}
    changes = {key: _changed_spans(before, ruler) for key, before in rulers.items()}
    afresh = _Kept(None, np.zeros(0), _wanted_spans(ruler)) if len(ruler.model.stretches) else None
    done: dict[int, Measurement | Failure] = {}
    tasks = []
    for k, (placed, before) in enumerate(zip_longest(runs, earlier)):
        changed = changes[id(before.ruler)] if before else None
        kept = (
            _Kept(before.measurement, before.ruler.compounds.times, changed)
            if before and changed is not None
            else afresh
        )
        if kept and kept.measurement and not kept.changed:
            done[k] = kept.measurement
        else:
            tasks.append(_Task(k, placed, ruler, None if noise is None else noise[[k]], kept))
    if tasks:
        with console.progress(f"Measuring {len(tasks)} runs", len(tasks)) as advance:
            for task, outcome in work.map(_load, _measure, tasks):
                done[task.position] = outcome
                advance()
    return [done[k] for k in range(len(runs))]


def _changed_spans(before: Ruler, ruler: Ruler) -> list[Span] | None:
    """Around the compounds that only one of the lists has, or has as a target. None if nothing stands."""
    old, new, width = before.model, ruler.model, ruler.instrument.width
    is_as_noisy = (old.instrument.noise_floor, old.instrument.noise_gain) == (
        new.instrument.noise_floor,
        new.instrument.noise_gain,
    )
    if not is_as_noisy or not np.array_equal(old.stretches, new.stretches):
        return None
    marks = _marks(old), _marks(new)
    common = set(marks[0]) & set(marks[1])
    is_changed = np.array([mark not in common for own in marks for mark in own], bool)
    spans = np.vstack([old.compounds.spans(), new.compounds.spans()])[is_changed]
    return _joined(spans + _FELT * width * np.array([-1, 1]), width)


def _marks(model: StudyModel) -> list[tuple]:
    own, watched = model.compounds, model.watched
    roles = [(id_, watched[id_]) if id_ in watched else None for id_ in own.ids]
    return list(zip(own.times, own.widths, own.spectra.sum(1), own.is_private, roles, strict=True))


def _wanted_spans(ruler: Ruler) -> list[Span]:
    width = ruler.instrument.width
    return _joined(np.vstack([ruler.model.stretches, ruler.compounds.times[:, None] + [-width, width]]), 0)


def _joined(spans: np.ndarray, width: float) -> list[Span]:
    """In order, and as one where the margins of peaks of this `width` would meet."""
    found: list[Span] = []
    for start, end in sorted(spans.tolist()):
        if found and start <= found[-1][1] + 3 * _MARGIN * width:
            start, end = found[-1][0], max(end, found.pop()[1])
        found.append((start, end))
    return found


def _load(task: _Task) -> tuple[Piece, bool, Ruler, np.ndarray | None, _Kept | None]:
    return task.placed.read(task.ruler.span), task.placed.is_odd, task.ruler, task.noise, task.kept


def _measure(task: tuple[Piece, bool, Ruler, np.ndarray | None, _Kept | None]) -> Measurement:
    """A long run is fitted in sections, each with all that reaches into it."""
    piece, is_odd, ruler, noise, kept = task
    if not with_scans([piece]):
        return unmeasured(len(ruler.compounds))
    clock, sections = piece.drift.align(piece.run.times), []
    count = min(1 + len(clock) * len(ruler.instrument.mz) // _MOST_CELLS, len(clock) // 50 + 1)
    borders = clock[len(clock) * np.arange(1, count) // count]
    changed = np.reshape(kept.changed if kept else (), (-1, 2))
    is_little = (np.diff(changed) + 2 * _MARGIN * ruler.instrument.width).sum() < _MOSTLY * np.ptp(clock)
    if kept and (is_little or len(ruler.model.stretches)):
        borders = np.union1d(borders[np.searchsorted(changed.ravel(), borders) % 2 == 1], changed)
        standing = kept.measurement or without_compounds(piece.run.times, len(ruler.instrument.mz))
    else:
        kept = None
    for start, end in pairwise([-np.inf, *borders, np.inf]):
        if kept and np.searchsorted(changed.ravel(), start, "right") % 2 == 0:
            is_own, scans = (kept.times >= start) & (kept.times < end), slice(*np.searchsorted(clock, [start, end]))
            sections.append(Section(standing, is_own, 0, scans, (start, end)))
        else:
            sections.append(_section(piece, clock, (start, end), is_odd, ruler, noise))
    return joined(sections)


def _section(
    piece: Piece, clock: np.ndarray, span: Span, is_odd: bool, ruler: Ruler, noise: np.ndarray | None
) -> Section:
    from flexp2_cli.resolve.measure import measure_runs

    compounds, ends, margin = ruler.compounds, ruler.compounds.spans(), _MARGIN * ruler.instrument.width
    is_own = (compounds.times >= span[0]) & (compounds.times < span[1])
    first, last = ends[is_own, 0].min(initial=span[0]) - margin, ends[is_own, 1].max(initial=span[1]) + margin
    held = np.flatnonzero(is_own | ((ends[:, 1] > first) & (ends[:, 0] < last)))
    # A run that lacks this stretch gives its nearest scans, and so has the compounds as unrecorded.
    offset, stop = np.searchsorted(clock, [first, last]).tolist()
    offset, stop = min(offset, len(clock) - MIN_SCANS), max(stop, MIN_SCANS)
    offset, times = min(offset, stop - MIN_SCANS), piece.run.times
    part = replace(piece, run=crop_run(piece.run, (times[offset], times[stop - 1])))
    slices, is_measured = slices_of([part], ruler.instrument.mz, ruler.bins), is_odd | ~compounds.is_private[held]
    with one_blas_thread():
        (measurement,) = measure_runs(
            slices, ruler.instrument, compounds.only(held[is_measured]), noise, ruler.model.watched
        )
    scans = slice(*(np.searchsorted(clock, span) - offset).clip(0))
    return Section(measurement.among(is_measured), is_own[held], offset, scans, span)
