"""A result of `fit` or `run`, as `apply` sees it: a table of compounds, and the model that measures them."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import errors_of
from flexp2_cli.outputs.common.names import component_id
from flexp2_cli.outputs.common.unexplained import Place, places_of
from flexp2_cli.outputs.report.peak_data import mean_chromatogram
from flexp2_cli.outputs.results import read_result, result_folder
from flexp2_cli.records.compounds import StudyModel
from flexp2_cli.records.model import COMPOUND_KINDS, Model
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.settings import BinSettings, ReadSettings
from flexp2_cli.resolve.merging import merged_model
from flexp2_cli.study.apply.older import model_of_fit, model_of_study
from flexp2_cli.study.shared.keys import lineage_of, model_key

Settings = TypeVar("Settings", ReadSettings, BinSettings)
# What flexp2 did before a setting existed. New runs must be binned as the stored models' own were.
_BEFORE_THE_SETTING = {"correct_masses": False}


@dataclass(frozen=True)
class Stored:
    folder: Path
    table: PeakTable
    model: StudyModel

    @cached_property
    def lineage(self) -> str:
        """Tables of one lineage can be continued from each other."""
        return lineage_of(self.table)

    @cached_property
    def key(self) -> str:
        """Names are no part of it: they may change without any area changing."""
        return model_key(self.model)

    @property
    def width(self) -> float:
        return self.model.instrument.width

    @property
    def span(self) -> tuple[float, float]:
        """The seconds that the stored result's typical run covers."""
        return 60 * self.table.chromatogram_times[0], 60 * self.table.chromatogram_times[-1]

    @cached_property
    def intervals(self) -> list[IntervalOutcome]:
        return [one for one in self.table.intervals if not one.failure]

    @cached_property
    def merged(self) -> StudyModel:
        return merged_model(self.model)

    @cached_property
    def columns(self) -> np.ndarray:
        """Each compound of the table as a place in the merged list."""
        places = {id_: r for r, id_ in enumerate(self.merged.compounds.ids)}
        return np.array([places[id_] for id_ in self.table.ids], int)

    @cached_property
    def is_seldom_recorded(self) -> np.ndarray:
        """Per compound of the table: an empty cell is no fault of a new run."""
        return self.merged.compounds.is_private[self.columns] | (np.isnan(self.table.areas).mean(0) > 0.5)

    @cached_property
    def largest_drift(self) -> float:
        """Seconds, of the stored runs."""
        return max((float(np.abs(drift.offsets).max()) for drift in self.table.drifts), default=0.0)

    @cached_property
    def largest_apex_drift(self) -> float:
        return float(np.abs(self.apex_drifts(self.table.apex_times)).max(initial=0))

    def apex_drifts(self, apex_times: np.ndarray) -> np.ndarray:
        """Seconds per sample, where there are no landmarks: the median lag of its detected compounds."""
        return 60 * np.ma.median(np.ma.masked_invalid(apex_times - self.table.retention_times), axis=1).filled(0)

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
    if isinstance(result, PeakTable) and result.landmarks is None:
        raise Flexp2Error(f"{folder} was written by `flexp2 apply` and holds no models. Give the result that it used.")
    table = _table_of(result) if isinstance(result, Model) else result
    if not table.ids:
        raise Flexp2Error(f"{path} holds no compound to quantify. Give a result in which some were found.")
    if output.exists() and output.samefile(folder):
        raise Flexp2Error(f"{output} is the stored result, which is never changed. Choose another folder.")
    if result.model:
        return Stored(folder, table, result.model)
    return Stored(
        folder, table, model_of_fit(result, table) if isinstance(result, Model) else model_of_study(table, folder)
    )


def _table_of(model: Model) -> PeakTable:
    """Of its compounds, without baseline and noise."""
    start, end = model.interval.tolist()
    outcome = IntervalOutcome(f"{start:g}:{end:g}", start, end, "", len(model.kinds), "", model.settings.get("key", ""))
    kept, trust = [r for r, kind in enumerate(model.kinds) if kind in COMPOUND_KINDS], model.trust
    times = np.linspace(start, end, model.times.shape[1])
    return PeakTable(
        samples=model.samples,
        mz=model.mz,
        spectra=model.spectra[:, kept],
        areas=model.areas[:, kept],
        area_errors=errors_of(model)[:, kept],
        retention_times=model.retention_times[kept],
        ids=tuple(map(component_id, kept)),
        kinds=tuple(model.kinds[r] for r in kept),
        grades=tuple(trust.grades[r] for r in kept),
        grade_reasons=tuple(trust.grade_reasons[r] for r in kept),
        signal_to_noise=trust.signal_to_noise[kept],
        selective_ions=trust.selective_ions[kept],
        interval_ids=(outcome.id,) * len(kept),
        components=np.array(kept, int),
        apex_times=trust.apex_times[:, kept],
        heights=trust.heights[:, kept],
        below_detection=trust.below_detection[:, kept],
        poor_fit=np.repeat(model.diagnostics.poor_fit[:, None], len(kept), axis=1),
        sample_flags=("",) * len(model.samples),
        intervals=(outcome,),
        chromatogram_times=times,
        chromatogram=np.interp(times, *mean_chromatogram(model)),
        skipped=(),
        inputs=model.inputs,
        settings={name: value for name, value in model.settings.items() if name != "lineage"},
        warnings=(),
        unexplained=model.unexplained,
        quantification=model.quantification,  # only its compounds and curves are used
        targets=model.targets,
        factor_errors=None if model.factor_errors is None else model.factor_errors[kept],
        matches=model.matches and model.matches.for_peaks(kept),
    )
