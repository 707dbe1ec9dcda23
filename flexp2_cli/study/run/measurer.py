"""Measure a study's runs with its list as it changes. Only the places that have changed are measured again."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.compounds import StudyModel
from flexp2_cli.records.measurement import Measurement, unmeasured
from flexp2_cli.resolve.choice import given_noise
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.measurement_files import load_measurement, save_measurement
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.shared.keys import model_key, step_key
from flexp2_cli.study.shared.measuring import Earlier, Ruler, measure_all, measured_span
from flexp2_cli.study.shared.samples import Console
from flexp2_cli.study.shared.work import Work
from flexp2_cli.study.shared.workers import Failure

log = logging.getLogger("flexp2")


@dataclass
class Measurer:
    survey: Survey
    noise_levels: Sequence[tuple[str, float]]
    work: Work
    console: Console
    cache: Path
    stored: StudyModel | None  # with which the cache may hold measurements
    lost_runs: dict[int, Failure] = field(default_factory=dict)
    _measured: dict[int, Earlier] = field(default_factory=dict)
    _recalled: set[Path] = field(default_factory=set)

    def measure(self, runs: Sequence[int], draft: Draft) -> dict[int, Measurement]:
        survey, ruler = self.survey, self._ruler(draft.model())
        noise = given_noise([one.file.sample for one in survey.samples], self.noise_levels)
        self._recall([k for k in runs if k not in self._measured and k not in self.lost_runs])
        earlier = [self._measured.get(k) for k in runs]
        placed, levels = [survey.placed[k] for k in runs], None if noise is None else noise[list(runs)]
        found = {}
        for k, outcome in zip(runs, measure_all(placed, ruler, self.work, self.console, levels, earlier), strict=True):
            self.lost_runs.pop(k, None)
            if isinstance(outcome, Failure):
                path = survey.samples[k].file.path
                log.error("%s could not be measured: %s %s", path, outcome.message, outcome.details)
                self.lost_runs[k], found[k] = outcome, unmeasured(len(draft.compounds))
            else:
                self._measured[k], found[k] = Earlier(ruler, outcome), outcome
        return found

    def measure_all(self, draft: Draft) -> list[Measurement]:
        measurements = self.measure(range(len(self.survey.samples)), draft)
        if len(self.lost_runs) == len(measurements):
            raise Flexp2Error(
                f"No run could be measured, so no result was written or replaced. {self.lost_runs[0].message}"
            )
        return list(measurements.values())

    def save(self, model: StudyModel) -> set[Path]:
        """After all runs have been measured with this `model`. Returns the files."""
        runs = [k for k in self._measured if k not in self.lost_runs]
        paths = self._paths(runs, model)
        for k, path in zip(runs, paths, strict=True):
            if path not in self._recalled:
                save_measurement(self._measured[k].measurement, path)
        return set(paths)

    def _recall(self, runs: list[int]) -> None:
        if not (runs and self.stored):
            return
        ruler = self._ruler(self.stored)
        for k, path in zip(runs, self._paths(runs, self.stored), strict=True):
            if measurement := load_measurement(path):
                self._measured[k] = Earlier(ruler, measurement)
                self._recalled.add(path)

    def _ruler(self, model: StudyModel) -> Ruler:
        return Ruler(model, self.survey.bins, measured_span(self.survey.settings, model.instrument.width))

    def _paths(self, runs: list[int], model: StudyModel) -> list[Path]:
        survey = self.survey
        # The typical run's span only says whether a run was cut short, and every further run moves it a little.
        shared = model_key(model), survey.bins, survey.settings, self.noise_levels, np.round(survey.usual_span, -1)
        key, placed = step_key(*shared), (survey.placed[k] for k in runs)
        return [
            self.cache / f"measured-{step_key(key, one.run.file.name, one.drift, one.limits, one.is_odd)}.npz"
            for one in placed
        ]
