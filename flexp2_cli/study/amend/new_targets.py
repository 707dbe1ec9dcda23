"""Fit further targets into a stored study, for `quantify`. The runs come from its cache, or else from their files."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import BinSettings, FitSettings, ReadSettings, SurveySettings
from flexp2_cli.records.targets import Sought
from flexp2_cli.study.run.amendments import with_earlier_names
from flexp2_cli.study.run.instructions import Instructions
from flexp2_cli.study.run.interval_plan import IntervalPlan
from flexp2_cli.study.run.modelling import Method, Modelling
from flexp2_cli.study.run.views import remove_other_views
from flexp2_cli.study.shared.cache import find_cached
from flexp2_cli.study.shared.folder import Folder
from flexp2_cli.study.shared.keys import digest, step_key
from flexp2_cli.study.shared.samples import Console, Reader, Sample
from flexp2_cli.study.shared.workers import LocalWorkers, worker_count

_STAGES = {"read": ReadSettings, "bin": BinSettings, "survey": SurveySettings, "fit": FitSettings}


def with_targets(table: PeakTable, sought: Sequence[Sought], path: Path, console: Console) -> PeakTable | None:
    """None if it was learnt by another version, or has lost its runs."""
    settings = {"command": "run", **{stage: table.settings.get(stage) for stage in _STAGES}}
    if _same(sought, table.sought):
        return table
    if table.settings.get("learnt_with") != step_key(settings):
        return None
    read, bins, survey, fit = (_settings(kind, table.settings[stage]) for stage, kind in _STAGES.items())
    folder, method = Folder(path, "run"), Method(survey, bins, fit, settings, table.settings.get("targets_only", False))
    with LocalWorkers(worker_count(None)) as workers:
        if not (samples := _samples(table, Reader(folder.cache, read, bins), workers, console)):
            return None
        told = Instructions(tuple(sought), table.edits)
        found = Modelling(method, samples, IntervalPlan(path, None), told, table, folder, workers, console).table(
            (), lambda: None
        )
    folder.prune_cache(found.lasting, ("window", "measured"))
    remove_other_views(path, {one.id for one in found.table.intervals})
    kept = table.settings | found.table.settings
    result = replace(found.table, skipped=table.skipped, settings=kept, quantification=table.quantification)
    return with_earlier_names(result, replace(table, settings=table.settings | {"named_by_run": False}))


def _same(one: Sequence[Sought], other: Sequence[Sought]) -> bool:
    """In all that the fit depends on."""
    keys = [
        digest(
            [
                (
                    s.target.name,
                    s.target.peak,
                    s.target.retention_time,
                    s.target.window,
                    s.target.listed_ions,
                    s.mz,
                    s.intensities,
                )
                for s in own
            ]
        )
        for own in (one, other)
    ]
    return keys[0] == keys[1]


def _settings(kind: Any, values: dict[str, Any]) -> Any:
    given = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})


def _samples(table: PeakTable, reader: Reader, workers: LocalWorkers, console: Console) -> list[Sample]:
    """All of the study's runs as they were, or none."""
    files = [SampleFile(name, Path(path)) for name, path in zip(table.samples, table.sample_paths, strict=True)]
    samples = {}
    for file, source in zip(files, table.inputs, strict=True):
        if (run := find_cached(file, source, reader.read, reader.cache)) and reader.sample(
            file, run
        ).overview_file.exists():
            samples[file] = reader.sample(file, run)
    missing = [file for file in files if file not in samples]
    if missing and all(file.path.exists() for file in missing):
        samples |= {one.file: one for one in reader.load(missing, workers, console)[0]}
    is_whole = all(
        file in samples and samples[file].run.source.sha256 == source.sha256
        for file, source in zip(files, table.inputs, strict=True)
    )
    return [samples[file] for file in files] if is_whole else []
