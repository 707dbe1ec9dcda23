"""`flexp2 apply`: extend a table with the runs that are new or have changed."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import errors_of
from flexp2_cli.outputs.results import PEAKS_FILE, write_study_result
from flexp2_cli.prepare.mass_correction import correction_notes, scale_used
from flexp2_cli.prepare.run_faults import own_gaps
from flexp2_cli.readers.runs.discover import Inputs, SampleFile
from flexp2_cli.readers.runs.load import fingerprint
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.run import InputFile
from flexp2_cli.records.settings import BinSettings, OutputSettings, QuantifySettings, ReadSettings
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.resolve.targets.results import readings_in, results_of
from flexp2_cli.study.apply.continuation import (
    dropped_columns,
    in_columns,
    is_learnt_again,
    with_former_columns,
    with_merges,
    with_present_ids,
)
from flexp2_cli.study.apply.measuring import EMPTY_ROW, Measured, measure
from flexp2_cli.study.apply.stored import Stored
from flexp2_cli.study.shared.cache import Fingerprints, absolute, stamp
from flexp2_cli.study.shared.concentrations import Request, quantified, read_request, unquantified
from flexp2_cli.study.shared.folder import Folder
from flexp2_cli.study.shared.keys import digest, step_key
from flexp2_cli.study.shared.samples import Console, Reader, Sample, run_warnings
from flexp2_cli.study.shared.workers import InProcess, LocalWorkers

_SETTLE_SECONDS = 1.5  # a file must have stood still this long
_FEW_RUNS = 2  # are quantified in the time that workers need to start
_FRESH_SECONDS = 3600  # a short run younger than this may be a text export that is still growing
log = logging.getLogger("flexp2")


@dataclass(frozen=True)
class Application:
    stored: Stored
    inputs: Inputs
    read: ReadSettings
    output: OutputSettings
    quantify: QuantifySettings
    jobs: int
    force: bool
    max_drift: float | None = None

    def row_key(self, source: InputFile) -> str:
        return step_key(source.sha256, self.read, self.stored.key, self.stored.table.ids, self.max_drift)


@dataclass(frozen=True)
class _Row:
    path: str
    source: InputFile
    key: str
    measured: Measured
    mass_scale: MassScale
    searched: bool = True  # for unexplained peaks, which earlier versions did not do


def extend_table(task: Application, folder: Folder, console: Console) -> tuple[PeakTable, list[str]]:
    """The table, and the samples that were quantified just now."""
    earlier = None if task.force else _earlier_table(task.stored, folder)
    rows = _rows_of(earlier, task.stored.table) if earlier else {}
    due, problems = _due_files(task, rows, folder.cache)
    request = _request(task, rows, due)
    reader = Reader(folder.cache, task.read, task.stored.settings("bin", BinSettings))
    with InProcess() if len(due) <= _FEW_RUNS else LocalWorkers(task.jobs) as workers:
        samples, failures = reader.load(due, workers, console)
        problems += [f"{failure.message} It is left for next time." for failure in failures.values()]
        samples = _whole_runs(samples, task.stored, folder.cache, problems)
        measured = measure(task.stored, samples, folder.path, workers, console, task.max_drift) if samples else {}
    added = _new_rows(task, samples, measured, problems)
    notes = run_warnings(samples, task.stored.span)
    notes += correction_notes(list(added), [row.mass_scale for row in added.values()])
    kept = {name: row for name, row in _unchanged_rows(rows, due, folder.cache).items() if name not in added}
    notes += dropped_columns(task.stored.table, earlier, list(kept)) if earlier else []
    compounds, rows = _continued(task.stored.table, earlier, kept, added)
    if task.force and not rows and (folder.path / PEAKS_FILE).exists():
        raise Flexp2Error("\n".join([*problems, f"No run could be quantified, so {folder.path} keeps its old table."]))
    table = _table(task, compounds, rows, tuple(problems), (*task.inputs.warnings, *notes))
    lenders = task.stored.table.quantification, earlier.quantification if earlier else None
    if table.samples and (any(lenders) or not request.is_empty):
        table = quantified(table, request, *lenders)
    _publish(table, task, folder)
    folder.prune_cache(kept=set())
    failed_checks = table.quantification.failures if table.quantification else ()
    folder.record(table, problems, failed_checks, samples_added=sorted(added), model=str(task.stored.folder.absolute()))
    return table, sorted(added)


def _continued(
    stored: PeakTable, earlier: PeakTable | None, kept: dict[str, _Row], added: dict[str, _Row]
) -> tuple[PeakTable, dict[str, _Row]]:
    """The compounds of the table, and all rows with those columns."""
    if earlier is None:
        return stored, added
    table, is_outdated = with_former_columns(stored, earlier, list(kept)), is_learnt_again(stored, earlier)
    rows = {
        name: replace(
            row,
            measured=in_columns(with_merges(row.measured, earlier.ids, stored), earlier.ids, table.ids, is_outdated),
        )
        for name, row in kept.items()
    }
    return table, rows | {
        name: replace(row, measured=in_columns(row.measured, stored.ids, table.ids)) for name, row in added.items()
    }


def _unchanged_rows(rows: dict[str, _Row], due: Sequence[SampleFile], cache: Path) -> dict[str, _Row]:
    """A file that has changed and cannot be read must not keep its old numbers. A wrong option must not cost them."""
    fingerprints = Fingerprints(cache)
    changed = {
        file.sample for file in due if file.sample in rows and fingerprints.recall(file) != rows[file.sample].source
    }
    return {name: row for name, row in rows.items() if name not in changed}


def _request(task: Application, rows: dict[str, _Row], due: Sequence[SampleFile]) -> Request:
    """Tonight's sheet must list tonight's runs. Those of earlier nights keep their rows."""
    paths = {name: row.path for name, row in rows.items()} | {file.sample: absolute(file) for file in due}
    tonight = [file.sample for file in due if file.sample not in rows]
    request = read_request(task.quantify, RunNames(list(paths), list(paths.values()), preferred=tonight), strict=False)
    if request.sheet:
        request.sheet.require_rows_for(tonight)
    return request


def _earlier_table(stored: Stored, folder: Folder) -> PeakTable | None:
    if not (folder.path / PEAKS_FILE).exists():
        return None
    table = folder.stored_table()
    if table is None or table.settings.get("model") != stored.lineage:
        cause = "is damaged" if table is None else f"was not made with the result now in {stored.folder}"
        raise Flexp2Error(
            f"{folder.path / PEAKS_FILE} {cause}, so it cannot be extended. "
            "Add --force to start it again from the given runs, or choose another folder."
        )
    return with_present_ids(table, stored.table)


def _rows_of(table: PeakTable, stored: PeakTable) -> dict[str, _Row]:
    table, unexplained = unquantified(table), defaultdict(list)
    for peak in table.unexplained or ():
        unexplained[peak.sample].append(peak)
    return {name: _stored_row(table, k, unexplained[name], stored) for k, name in enumerate(table.samples)}


def _stored_row(table: PeakTable, k: int, unexplained: list[Unexplained], stored: PeakTable) -> _Row:
    table = replace(table, area_errors=errors_of(table))
    values = {name: getattr(table, name)[k] for name in EMPTY_ROW}
    measured = Measured(table.drifts[k], values, flag=table.sample_flags[k], unexplained=unexplained)
    measured.targets = readings_in(table.targets, k, stored.targets.rows if stored.targets else ())
    scale = table.mass_scales[k] if table.mass_scales else MassScale()
    return _Row(
        table.sample_paths[k], table.inputs[k], table.sample_keys[k], measured, scale, table.unexplained is not None
    )


def _due_files(task: Application, rows: dict[str, _Row], cache: Path) -> tuple[list[SampleFile], list[str]]:
    """The files whose row is missing or out of date, under the names that they have or get in the table."""
    fingerprints, name_at = Fingerprints(cache), {row.path: name for name, row in rows.items()}
    taken, due, problems, hashed = set(rows), [], [], []
    for file in task.inputs.files:
        try:
            source = fingerprints.recall(file)
            if source is None:
                hashed.append((file, stamp(file), source := fingerprint(file)))
        except Flexp2Error as error:
            problems.append(str(error))
            continue
        name = name_at.get(absolute(file)) or _name_if_moved(file, source, rows) or _free_name(file, taken)
        taken.add(name)
        if name in rows and rows[name].key == task.row_key(source):
            rows[name] = replace(rows[name], path=absolute(file))
        else:
            due.append(SampleFile(name, file.path))
    fingerprints.remember(hashed)
    return due, problems


def _name_if_moved(file: SampleFile, source: InputFile, rows: dict[str, _Row]) -> str | None:
    """The row of the same file from another place: a copy under the same name, or one that is gone."""
    same = (name for name, row in rows.items() if row.source == source)
    return next((name for name in same if name == file.sample or not Path(rows[name].path).exists()), None)


def _free_name(file: SampleFile, taken: set[str]) -> str:
    """Tonight's s01 must not replace last night's, which came from another folder."""
    parts = Path(absolute(file)).parts
    longer = ("/".join((*parts[-depth:-1], Path(parts[-1]).stem)) for depth in range(2, len(parts)))
    return next((name for name in (file.sample, *longer) if name not in taken), absolute(file))


def _whole_runs(samples: Sequence[Sample], stored: Stored, cache: Path, problems: list[str]) -> list[Sample]:
    """Those that are no longer being copied; `problems` gains the others."""
    time.sleep(max([0, *(_SETTLE_SECONDS - _age(sample) for sample in samples)]))
    end = 60 * min(max(outcome.end for outcome in stored.intervals), stored.table.chromatogram_times[-1])
    fingerprints, whole = Fingerprints(cache), []
    for sample in samples:
        last = sample.run.header.time_span[1]
        if fingerprints.recall(sample.file) != sample.run.source:
            problems.append(f"{sample.file.path} is still being copied. It is left for next time.")
        elif last < end - stored.width and _age(sample) < _FRESH_SECONDS:
            problems.append(
                f"{sample.file.path} ends at {last / 60:.2f} min, before the last interval does, and may still be "
                "being copied. It is left for next time; once it is an hour old it is taken as it is."
            )
        else:
            whole.append(sample)
    return whole


def _age(sample: Sample) -> float:
    try:
        return abs(time.time() - stamp(sample.file)[1] / 1e9)
    except Flexp2Error:
        return 0.0


def _new_rows(
    task: Application, samples: Sequence[Sample], measured: dict[str, Measured], problems: list[str]
) -> dict[str, _Row]:
    rows, bins = {}, task.stored.settings("bin", BinSettings)
    for sample in samples:
        name, source = sample.file.sample, sample.run.source
        if measured[name].failure:
            problems.append(f"{sample.file.path}: {measured[name].failure}")
        elif np.isnan(measured[name].values["areas"]).all() and not len(own_gaps(sample.run.header, task.stored.span)):
            problems.append(
                f"{sample.file.path} does not cover the times or the m/z range of {task.stored.folder}. "
                "Check that it was recorded with the same method."
            )
        else:
            scale = scale_used(sample.run.header, bins)
            rows[name] = _Row(absolute(sample.file), source, task.row_key(source), measured[name], scale)
            log.info("Quantified %s %s", name, measured[name].flag)
    return rows


def _table(
    task: Application, stored: PeakTable, rows: dict[str, _Row], skipped: tuple[str, ...], warnings: tuple[str, ...]
) -> PeakTable:
    ordered = [rows[name] for name in sorted(rows)]
    values: dict[str, Any] = {
        name: np.array([row.measured.values[name] for row in ordered], type(empty)).reshape(-1, len(stored.ids))
        for name, empty in EMPTY_ROW.items()
    }
    unexplained = tuple(peak for row in ordered for peak in row.measured.unexplained)
    return replace(
        stored,
        **values,
        samples=tuple(sorted(rows)),
        sample_flags=tuple(row.measured.flag for row in ordered),
        sample_paths=tuple(row.path for row in ordered),
        sample_keys=tuple(row.key for row in ordered),
        inputs=tuple(row.source for row in ordered),
        drifts=tuple(row.measured.drift for row in ordered),
        mass_scales=tuple(row.mass_scale for row in ordered),
        unexplained=unexplained if any(row.searched for row in ordered) else None,
        skipped=skipped,
        warnings=warnings,
        settings={
            **stored.settings,
            "command": "apply",
            "model": task.stored.lineage,
            "study": str(task.stored.folder.absolute()),
            "read": asdict(task.read),
        },
        landmarks=None,
        elutions=None,
        quantification=None,
        model=None,
        former=None,
        learnt=None,
        doubts=None,
        sought=(),
        targets=results_of(stored.targets.rows if stored.targets else (), [row.measured.targets for row in ordered]),
    )


def _publish(table: PeakTable, task: Application, folder: Folder) -> None:
    """A night without news leaves the files as they are."""
    folder.holds_work = True
    for problem in table.skipped:
        log.error("%s", problem)
    found = table.quantification
    quantities = found and (found.injections, found.targets, found.curves, found.settings, found.warnings)
    rows = table.samples, table.sample_paths, table.sample_keys, table.skipped
    key = digest(
        *rows,
        table.settings,
        table.ids,
        table.grades,
        table.matches,
        table.edits,
        table.targets and table.targets.rows,
        task.output,
        quantities,
    )
    if task.force or folder.finished_table(key) is None:
        folder.reopen()
        if table.samples or (folder.path / PEAKS_FILE).exists():
            write_study_result(table, folder.path, task.output)
            folder.close(key)
