"""Measure every run on its own, for `run` and `apply` alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.compounds import CompoundList, Instrument, StudyModel
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.study.shared.one_run import MARGIN, Kept, RunToMeasure
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.windows import Placed
from flexp2_cli.study.shared.work import Work
from flexp2_cli.study.shared.workers import Failure

_BEYOND = 60  # typical peak widths outside --from and --to
_FELT = 4  # typical peak widths around a compound, within which a change to it changes others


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
    kept: Kept | None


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
    afresh = Kept(None, np.zeros(0), _wanted_spans(ruler)) if len(ruler.model.stretches) else None
    done: dict[int, Measurement | Failure] = {}
    tasks = []
    for k, (placed, before) in enumerate(zip_longest(runs, earlier)):
        changed = changes[id(before.ruler)] if before else None
        kept = (
            Kept(before.measurement, before.ruler.compounds.times, changed)
            if before and changed is not None
            else afresh
        )
        if kept and kept.measurement and not kept.changed:
            done[k] = kept.measurement
        else:
            tasks.append(_Task(k, placed, ruler, None if noise is None else noise[[k]], kept))
    if tasks:
        with console.progress(f"Measuring {len(tasks)} runs", len(tasks)) as advance:
            for task, outcome in work.map(_load, RunToMeasure.measure, tasks):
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
        if found and start <= found[-1][1] + 3 * MARGIN * width:
            start, end = found[-1][0], max(end, found.pop()[1])
        found.append((start, end))
    return found


def _load(task: _Task) -> RunToMeasure:
    ruler, placed = task.ruler, task.placed
    return RunToMeasure(placed.read(ruler.span), placed.is_odd, ruler.model, ruler.bins, task.noise, task.kept)
