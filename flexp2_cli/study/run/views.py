"""`intervals/<id>/model.h5`: each interval of the study's model, as `fit` would give it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.outputs.common.atomic import write_errors
from flexp2_cli.outputs.results import MODEL_FILE
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.model import Model
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.resolve.findings import fit_warnings
from flexp2_cli.resolve.view import Measured, components_of, view_of
from flexp2_cli.study.run.schedule import seconds
from flexp2_cli.study.run.survey import Survey

_INTERVAL_ID = re.compile(r"\d+\.\d{4}-\d+\.\d{4}")
_AROUND = 3.0  # widths that a view shows on each side of its own compounds
_VISIBLE = 2.0  # widths outside a view, within which a neighbour is drawn in it


@dataclass(frozen=True)
class Viewer:
    survey: Survey
    measured: Measured
    homes: Sequence[str]  # R, the id of each compound's interval
    unexplained: Mapping[str, Sequence[Unexplained]]  # by the id of the interval
    fit: FitSettings
    settings: dict[str, Any]  # stored in each model

    @cached_property
    def _clocks(self) -> list[np.ndarray]:
        return [
            drift.align(one.times) for drift, one in zip(self.survey.drifts, self.measured.measurements, strict=True)
        ]

    def view(self, interval: Interval, record: Learning, key: str) -> tuple[Model, list[int | None]] | None:
        """With each column's place in the list. None if no run has scans there."""
        compounds, samples = self.measured.summary.compounds, self.survey.samples
        settings, is_own = replace(self.fit, rank=interval.rank or self.fit.rank), np.isin(self.homes, interval.id)
        start = (compounds.times - _AROUND * compounds.widths)[is_own].min(initial=seconds(interval)[0])
        end = (compounds.times + _AROUND * compounds.widths)[is_own].max(initial=seconds(interval)[1])
        spans = {k: slice(*np.searchsorted(clock, [start, end]).tolist()) for k, clock in enumerate(self._clocks)}
        if not (scans := {k: own for k, own in spans.items() if own.stop > own.start}):
            return None
        is_near = (compounds.times > start - _VISIBLE * compounds.widths) & (
            compounds.times < end + _VISIBLE * compounds.widths
        )
        chosen = np.flatnonzero(is_own if settings.rank else is_own | is_near)
        components = [
            one if one.compound is None or start < compounds.times[one.compound] < end else one._replace(kind="cut-off")
            for one in components_of(self.measured, chosen, scans, record.background, settings.rank)
        ]
        model, places = view_of(
            self.measured, components, scans, (interval.start, interval.end), record, settings, self.settings["skew"]
        )
        model = replace(
            model,
            inputs=tuple(samples[k].run.source for k in scans),
            mass_scales=tuple(self.survey.mass_scales[k] for k in scans),
            settings={**self.settings, **model.settings, "key": key},
            warnings=tuple(fit_warnings(model, settings)),
            unexplained=tuple(self.unexplained.get(interval.id, ())),
        )
        return model, places


def remove_other_views(folder: Path, kept: set[str]) -> None:
    for directory in (folder / "intervals").glob("*"):
        if _INTERVAL_ID.fullmatch(directory.name) and directory.name not in kept:
            with write_errors(directory):
                (directory / MODEL_FILE).unlink(missing_ok=True)
            with suppress(OSError):
                directory.rmdir()
