"""Measure one run in sections, each with all that reaches into it. A section in which nothing has changed is kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.prepare.windows import Span, crop_run
from flexp2_cli.records.compounds import StudyModel
from flexp2_cli.records.measurement import Measurement, unmeasured, without_compounds
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.resolve.sections import Section, joined
from flexp2_cli.study.shared.windows import MIN_SCANS, Piece, slices_of, with_scans

MARGIN = 30  # typical peak widths on each side of a section, which give it its background and noise
_MOST_CELLS = 4_000_000  # scans x channels at once, which bounds the memory
_MOSTLY = 0.7  # of a run: where so much has changed, all is measured again


class Kept(NamedTuple):
    """What stands of a run without measuring it."""

    measurement: Measurement | None  # None where nothing is wanted outside the changed spans
    times: np.ndarray  # of its compounds
    changed: list[Span]


class _Cut(NamedTuple):
    """A section with its margins."""

    piece: Piece
    offset: int  # its first scan in the run
    is_own: np.ndarray  # R
    is_held: np.ndarray  # R: its own, and those that reach into it


@dataclass(frozen=True)
class RunToMeasure:
    piece: Piece
    is_odd: bool
    model: StudyModel
    bins: BinSettings
    noise: np.ndarray | None  # its given level
    kept: Kept | None

    def measure(self) -> Measurement:
        if not with_scans([self.piece]):
            return unmeasured(len(self.model.compounds))
        clock, changed, sections = self._clock, self._changed().ravel(), []
        count = min(1 + len(clock) * len(self.model.instrument.mz) // _MOST_CELLS, len(clock) // 50 + 1)
        parts = clock[len(clock) * np.arange(1, count) // count]
        borders = np.union1d(parts[np.searchsorted(changed, parts) % 2 == 1], [-np.inf, *changed, np.inf])
        due = [span for span in pairwise(borders) if np.searchsorted(changed, span[0], "right") % 2]
        # A short section costs little but its calls, so those in one part of the run share a fit.
        for _, spans in groupby(due, lambda span: np.searchsorted(parts, span[0], "right")):
            sections += self._measured(list(spans))
        if self.kept:
            sections += self._standing(self.kept, [span for span in pairwise(borders) if span not in due])
        return joined(sorted(sections, key=lambda one: one.span))

    @cached_property
    def _clock(self) -> np.ndarray:
        return self.piece.drift.align(self.piece.run.times)

    def _changed(self) -> np.ndarray:
        """The spans that are to be measured, one to a row."""
        if self.kept:
            changed, margins = np.reshape(self.kept.changed, (-1, 2)), 2 * MARGIN * self.model.instrument.width
            if len(self.model.stretches) or (np.diff(changed) + margins).sum() < _MOSTLY * np.ptp(self._clock):
                return changed
        return np.array([[-np.inf, np.inf]])

    def _standing(self, kept: Kept, spans: Sequence[Span]) -> list[Section]:
        measurement = kept.measurement or without_compounds(self.piece.run.times, len(self.model.instrument.mz))
        return [Section(measurement, _is_in(kept.times, span), 0, self._scans(span, 0), span) for span in spans]

    def _measured(self, spans: Sequence[Span]) -> list[Section]:
        from flexp2_cli.resolve.measure import measure_runs

        model, cuts = self.model, [self._cut(span) for span in spans]
        held = np.flatnonzero(np.any([cut.is_held for cut in cuts], axis=0))
        is_measured = self.is_odd | ~model.compounds.is_private[held]
        slices = slices_of([cut.piece for cut in cuts], model.instrument.mz, self.bins)
        noise = None if self.noise is None else self.noise.repeat(len(cuts))
        with one_blas_thread():
            found = measure_runs(
                slices, model.instrument, model.compounds.only(held[is_measured]), noise, model.watched
            )
        return [
            Section(one.among(is_measured), cut.is_own[held], cut.offset, self._scans(span, cut.offset), span)
            for one, cut, span in zip(found, cuts, spans, strict=True)
        ]

    def _scans(self, span: Span, offset: int) -> slice:
        return slice(*(np.searchsorted(self._clock, span) - offset).clip(0))

    def _cut(self, span: Span) -> _Cut:
        compounds, run, margin = self.model.compounds, self.piece.run, MARGIN * self.model.instrument.width
        ends, is_own = compounds.spans(), _is_in(compounds.times, span)
        first, last = ends[is_own, 0].min(initial=span[0]) - margin, ends[is_own, 1].max(initial=span[1]) + margin
        # A run that lacks this stretch gives its nearest scans, and so has the compounds as unrecorded.
        offset, stop = np.searchsorted(self._clock, [first, last]).tolist()
        stop = max(stop, MIN_SCANS)
        offset = min(offset, stop - MIN_SCANS)
        piece = replace(self.piece, run=crop_run(run, (run.times[offset], run.times[stop - 1])))
        return _Cut(piece, offset, is_own, is_own | ((ends[:, 1] > first) & (ends[:, 0] < last)))


def _is_in(times: np.ndarray, span: Span) -> np.ndarray:
    """Without its end, so that a time on a border belongs to one section."""
    return (times >= span[0]) & (times < span[1])
