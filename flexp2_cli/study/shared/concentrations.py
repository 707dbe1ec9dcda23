"""`flexp2 quantify`, and the same step within `run` and `apply`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.quantify.runs import Peaks
from flexp2_cli.quantify.targets import find_peaks, targets_of_sheet
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import Sheet, read_sheet
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import EVERY_COMPOUND, UNCALIBRATED, Curve, Injection, Quantification, Target
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.study.shared.sample_flags import unexplained_by_type

Result = TypeVar("Result", Model, PeakTable)


@dataclass(frozen=True)
class Request:
    """The user's tables, read. That is done before any fit, so that a mistake in them costs no time."""

    settings: QuantifySettings
    sheet: Sheet | None = None
    targets: tuple[Target, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return self.sheet is None and not self.targets


def read_request(settings: QuantifySettings, runs: RunNames, strict: bool = True) -> Request:
    """Unless `strict`, the sheet may lack runs, and may list some that are still to come."""
    sheet = read_sheet(Path(settings.samples), runs) if settings.samples else None
    targets = read_compounds(Path(settings.compounds)) if settings.compounds else ()
    warnings = (
        garbled_names(Path(settings.compounds), (one.name + one.unit for one in targets))
        if targets and settings.compounds
        else []
    )
    if sheet:
        if strict:
            sheet.require_rows_for(runs.samples)
            sheet.require_runs()
        sheet = _with_exclusions(sheet, settings.excluded_standards, runs)
        warnings += [*sheet.warnings, *_still_to_come(sheet)]
    request = Request(settings, sheet, targets, tuple(warnings))
    if sheet and targets:
        _named_as(targets, sheet.injections, request)
    return request


def quantified(
    result: Result, request: Request, stored: Quantification | None = None, earlier: Quantification | None = None
) -> Result:
    """With its `quantification`. `stored` lends its compounds and curves; `earlier` the rows of former sheets."""
    from flexp2_cli.quantify.batch import quantify_batch

    result = unquantified(result)
    peaks, injections = _peaks_of(result), _injections(result, request, earlier)
    targets = _targets(request, peaks, injections, stored, earlier)
    injections = _named_as(targets, injections, request)
    found: Quantification = quantify_batch(peaks, injections, targets, request.settings, _curves_for(targets, stored))
    if not targets and any(one.type == "standard" for one in injections):
        found = replace(
            found, failures=("No peak rises with the standards' levels. Name the compounds with --compounds.",)
        )
    flags = [unexplained_by_type(one.run_flag, one.type) for one in injections]
    return _with(result, replace(found, warnings=(*request.warnings, *found.warnings)), flags)


def unquantified(result: Result) -> Result:
    found = result.quantification
    return _with(result, None, [one.run_flag for one in found.injections]) if found else result


def _with(result: Any, found: Quantification | None, flags: Sequence[str]) -> Any:
    own = {"sample_flags": tuple(flags)} if isinstance(result, PeakTable) else {}
    return replace(result, quantification=found, **own)


def run_names_of(result: Model | PeakTable) -> RunNames:
    paths = result.sample_paths if isinstance(result, PeakTable) else ()
    return RunNames(result.samples, paths or [source.name for source in result.inputs])


def _peaks_of(result: Model | PeakTable) -> Peaks:
    view = compounds_of(result)
    return Peaks(
        ids=tuple(row.id for row in view.rows),
        names=tuple(row.name for row in view.rows),
        is_compound=np.array([row.is_compound for row in view.rows], bool),
        retention_times=result.retention_times,
        mz=view.mz,
        spectra=view.spectra,
        areas=view.areas,
        errors=np.nan_to_num(view.area_errors),
        below_detection=view.below_detection,
        poor_fit=view.poor_fit,
    )


def _injections(result: Model | PeakTable, request: Request, earlier: Quantification | None) -> list[Injection]:
    """A run that no sheet lists is a plain sample, which follows all others."""
    listed = {one.sample: one for one in request.sheet.injections} if request.sheet else {}
    before = {one.sample: one for one in earlier.injections} if earlier else {}
    is_same_sheet = bool(listed.keys() & {name for name, one in before.items() if one.sheet == 0})
    has_unlisted = bool(set(result.samples) - listed.keys() - before.keys())
    is_new_sheet = (bool(listed) and not is_same_sheet) or (
        has_unlisted and bool(earlier and earlier.settings["samples"])
    )
    known = {name: replace(one, sheet=one.sheet + is_new_sheet) for name, one in before.items()} | listed
    last = max((one.order for one in known.values()), default=0)
    flags = result.sample_flags if isinstance(result, PeakTable) else ("",) * len(result.samples)
    return [
        replace(known.get(name) or Injection(name, order=last + k + 1), run_flag=flag)
        for k, (name, flag) in enumerate(zip(result.samples, flags, strict=True))
    ]


def _targets(
    request: Request,
    peaks: Peaks,
    injections: Sequence[Injection],
    stored: Quantification | None,
    earlier: Quantification | None,
) -> tuple[Target, ...]:
    if stored and stored.targets and not request.targets:
        return stored.targets
    if earlier and earlier.targets and not request.targets:
        return earlier.targets
    targets = request.targets or targets_of_sheet(injections, peaks)
    unit = request.sheet.unit if request.sheet else ""
    source = request.settings.compounds or request.settings.samples
    return find_peaks([replace(target, unit=target.unit or unit) for target in targets], peaks, str(source))


def _curves_for(targets: Sequence[Target], stored: Quantification | None) -> dict[str, Curve]:
    """A stored curve holds only for the same peak over the same internal standard."""
    if stored is None:
        return {}

    def pairs(rows: Sequence[Target]) -> dict[str, tuple[str, str]]:
        peak_of = {row.name: row.peak for row in rows}
        return {row.name: (row.peak, peak_of.get(row.internal_standard, "")) for row in rows}

    then, now = pairs(stored.targets), pairs(targets)
    curves = {then[curve.compound]: curve for curve in stored.curves if curve.verdict != UNCALIBRATED}
    return {name: curves[pair] for name, pair in now.items() if pair in curves}


def _named_as(targets: Sequence[Target], injections: Sequence[Injection], request: Request) -> list[Injection]:
    """With the compounds spelt as in their table. A misspelt one would silently get another's level, or none."""
    names = {label.casefold(): one.name for one in targets for label in (one.peak, one.name) if label}
    names[EVERY_COMPOUND] = EVERY_COMPOUND

    def spelt(name: str, row: Injection) -> str:
        if name.casefold() not in names and row.sheet == 0 and request.sheet:
            raise Flexp2Error(
                f"{request.sheet.path} gives a concentration or an exclusion for {name}, which is not among the "
                "compounds. Spell it as in the table of --compounds, or add it there."
            )
        return names.get(name.casefold(), name)

    return [
        replace(
            row,
            levels={spelt(name, row): level for name, level in row.levels.items()},
            excluded="\n".join(spelt(name, row) for name in row.excluded.splitlines()),
        )
        for row in injections
    ]


def _with_exclusions(sheet: Sheet, exclusions: Sequence[str], runs: RunNames) -> Sheet:
    rows = {one.sample: one for one in sheet.injections}
    for exclusion in exclusions:
        run, _, compound = (exclusion, "", "") if runs.matching(exclusion) else exclusion.partition(":")
        found = [name for name in runs.matching(run) if name in rows and rows[name].type in ("standard", "check")]
        if len(found) != 1:
            raise Flexp2Error(
                f"--exclude-standard {exclusion}: {sheet.path} has no one standard or check of that name."
            )
        row = rows[found[0]]
        rows[row.sample] = replace(row, excluded=f"{row.excluded}\n{compound or EVERY_COMPOUND}".strip())
    return replace(sheet, injections=tuple(rows.values()))


def _still_to_come(sheet: Sheet) -> list[str]:
    others = len(sheet.without_run) - 1
    more = f" The same holds for {others} more row{'s' * (others > 1)}." * (others > 0)
    return [f"{first} Runs that are still to come can stay listed.{more}" for first in sheet.without_run[:1]]
