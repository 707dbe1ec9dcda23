"""A result of `fit` or `run`, as `apply` sees it: a table without samples, and where its models are."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import component_id
from flexp2_cli.outputs.common.unexplained import Place, places_of
from flexp2_cli.outputs.report.peak_data import mean_chromatogram
from flexp2_cli.outputs.results import MODEL_FILE, read_result, result_folder
from flexp2_cli.outputs.stored.hdf5 import read_model_core
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import Model
from flexp2_cli.records.model_core import ModelCore
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.settings import BinSettings, ReadSettings
from flexp2_cli.study.shared.candidates import candidates_of
from flexp2_cli.study.shared.folder import model_path
from flexp2_cli.study.shared.keys import digest
from flexp2_cli.study.shared.table import compound_columns

Settings = TypeVar("Settings", ReadSettings, BinSettings)
# What flexp2 did before a setting existed. New runs must be binned as the stored models' own were.
_BEFORE_THE_SETTING = {"correct_masses": False}


@dataclass(frozen=True)
class StoredModel:
    outcome: IntervalOutcome
    path: Path

    def read(self) -> ModelCore:
        model = read_model_core(self.path)
        if model.settings.get("key", "") != self.outcome.key:
            raise Flexp2Error(
                f"{self.path} is newer than the table beside it. Let the `flexp2 run` that writes there finish."
            )
        return model


@dataclass(frozen=True)
class Stored:
    folder: Path
    table: PeakTable
    models: tuple[StoredModel, ...]
    width: float  # of a typical peak, seconds

    @property
    def key(self) -> str:
        """Names are no part of it: they may change without any area changing."""
        table = self.table
        return digest(table.ids, table.interval_ids, table.spectra, [model.outcome.key for model in self.models])

    @property
    def span(self) -> tuple[float, float]:
        """The seconds that the stored result's typical run covers."""
        return 60 * self.table.chromatogram_times[0], 60 * self.table.chromatogram_times[-1]

    @cached_property
    def unexplained_places(self) -> list[Place]:
        return places_of(self.table)

    def settings(self, stage: str, kind: type[Settings]) -> Settings:
        values: dict[str, Any] = _BEFORE_THE_SETTING | self.table.settings.get(stage, {})
        values = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
        return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})

    def reading_with(self, given: ReadSettings) -> ReadSettings:
        """The stored reading options, but for those that are given."""
        changes = {name: value for name, value in asdict(given).items() if value is not None}
        return replace(self.settings("read", ReadSettings), **changes)


def open_stored(path: Path, output: Path) -> Stored:
    """`output` is where the new table will go."""
    folder, result = result_folder(path), read_result(path)
    stored = _from_model(result, folder) if isinstance(result, Model) else _from_table(result, folder)
    if not stored.table.ids:
        raise Flexp2Error(f"{path} holds no compound to quantify. Give a result in which some were found.")
    if output.exists() and output.samefile(folder):
        raise Flexp2Error(f"{output} is the stored result, which is never changed. Choose another folder with -o.")
    return stored


def _from_table(table: PeakTable, folder: Path) -> Stored:
    if table.landmarks is None:
        raise Flexp2Error(f"{folder} was written by `flexp2 apply` and holds no models. Give the result that it used.")
    used = [
        outcome
        for outcome in table.intervals
        if not outcome.failure and (not outcome.bridge or outcome.id in table.interval_ids)
    ]
    models = tuple(StoredModel(outcome, model_path(folder, outcome.id)) for outcome in used)
    return Stored(folder, table, models, table.landmarks.width)


def _from_model(model: Model, folder: Path) -> Stored:
    start, end = model.interval.tolist()
    outcome = IntervalOutcome(f"{start:g}:{end:g}", start, end, "", len(model.kinds), "", model.settings.get("key", ""))
    compounds = [one for one in candidates_of(model, outcome, {}) if one.kind != "baseline"]
    positions = [one.component for one in compounds]
    times = np.linspace(start, end, model.times.shape[1])
    table = PeakTable(
        **{**compound_columns(compounds, model.samples), "ids": tuple(map(component_id, positions))},
        sample_flags=("",) * len(model.samples),
        intervals=(outcome,),
        chromatogram_times=times,
        chromatogram=np.interp(times, *mean_chromatogram(model)),
        skipped=(),
        inputs=model.inputs,
        settings=model.settings,
        warnings=(),
        unexplained=model.unexplained,
        quantification=model.quantification,  # only its compounds and curves are used
        matches=model.matches and _matches_of(model.matches, positions),
    )
    width = float(np.median([one.width for one in compounds])) if compounds else 0.0
    return Stored(folder, table, (StoredModel(outcome, folder / MODEL_FILE),), width)


def _matches_of(matches: Matches, positions: list[int]) -> Matches:
    """Only compounds have hits, so leaving out the other components renumbers the hits and drops none."""
    return replace(
        matches,
        names=tuple(matches.names[position] for position in positions),
        retention_indices=matches.retention_indices[positions],
        hit_peaks=np.searchsorted(positions, matches.hit_peaks),
    )
