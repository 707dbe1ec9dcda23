"""`flexp2 quantify`, and the same step within `run` and `apply`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import compounds_of
from flexp2_cli.outputs.common.names import possible_names
from flexp2_cli.quantify.runs import Peaks
from flexp2_cli.quantify.targets import find_peaks, targets_of_fit, targets_of_sheet, with_fitted_peaks
from flexp2_cli.quantify.unit_choice import UnitSources, with_former_units, with_units
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import Sheet, read_sheet
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import EVERY_COMPOUND, Flag, Injection, Quantification, Target
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.study.shared.sample_flags import DRIFT_AT_LIMIT, FEW_PEAKS, NO_COMPOUND, unexplained_by_type

if TYPE_CHECKING:
    from flexp2_cli.quantify.lending import Lent

Result = TypeVar("Result", Model, PeakTable)
_UNALIGNED = (FEW_PEAKS, NO_COMPOUND, DRIFT_AT_LIMIT)  # how such a sample flag starts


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
    warnings: list[str] = []
    targets = read_compounds(Path(settings.compounds), warnings) if settings.compounds else ()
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
    from flexp2_cli.quantify.lending import changed_quantifiers, in_units_of, lent_curves

    listed = {one.sample for one in request.sheet.injections} if request.sheet else set()
    if not (request.sheet or earlier) and (earlier := result.quantification):
        # A table of compounds alone must not cost the result its standards.
        request = replace(request, settings=replace(request.settings, samples=earlier.settings["samples"]))
        listed = {one.sample for one in earlier.injections if not one.sheet}
    result = unquantified(result)
    injections = _injections(result, request, earlier)
    flags = [unexplained_by_type(one.run_flag, one.type) for one in injections]
    peaks = _peaks_of(result, flags)
    named = _targets(request, peaks, injections, stored, earlier, result.targets.rows if result.targets else ())
    injections = _named_as(named, injections, request)
    lent = lent_curves(named, stored)
    sources = _unit_sources(request, injections, listed, lent, stored, earlier)
    conversions: list[str]
    targets, conversions = with_units(named, sources)
    injections = [
        one if one.sample in listed else with_former_units(one, targets, sources.earlier) for one in injections
    ]
    curves, ratios = in_units_of(targets, lent), stored.ion_ratios if stored else ()
    found: Quantification = quantify_batch(peaks, injections, targets, request.settings, curves, result.targets, ratios)
    conversions += changed_quantifiers(targets, stored, lent)
    if not targets and any(one.type == "standard" for one in injections):
        found = replace(
            found, failures=("No peak rises with the standards' levels. Name the compounds with --compounds.",)
        )
    return _with(result, replace(found, warnings=(*request.warnings, *conversions, *found.warnings)), flags)


def unquantified(result: Result) -> Result:
    found = result.quantification
    return _with(result, None, [one.run_flag for one in found.injections]) if found else result


def _with(result: Any, found: Quantification | None, flags: Sequence[str]) -> Any:
    own = {"sample_flags": tuple(flags)} if isinstance(result, PeakTable) else {}
    return replace(result, quantification=found, **own)


def run_names_of(result: Model | PeakTable) -> RunNames:
    paths = result.sample_paths if isinstance(result, PeakTable) else ()
    return RunNames(result.samples, paths or [source.name for source in result.inputs])


def _peaks_of(result: Model | PeakTable, sample_flags: Sequence[str]) -> Peaks:
    view = compounds_of(result)
    return Peaks(
        ids=tuple(row.id for row in view.rows),
        names=possible_names(result),
        is_compound=np.array([row.is_compound for row in view.rows], bool),
        retention_times=result.retention_times,
        mz=view.mz,
        spectra=view.spectra,
        areas=view.areas,
        errors=np.nan_to_num(view.area_errors),
        below_detection=view.below_detection,
        poor_fit=view.poor_fit,
        run_flags=np.array([_as_flags(flag) for flag in sample_flags], np.int32),
    )


def _as_flags(sample_flag: str) -> int:
    parts = filter(None, sample_flag.split("; "))
    return sum({Flag.DOUBTFUL_ALIGNMENT if part.startswith(_UNALIGNED) else Flag.FLAGGED_RUN for part in parts})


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
    fitted: Sequence[Target],
) -> Sequence[Target]:
    if not request.targets and (former := next((one.targets for one in (stored, earlier) if one and one.targets), ())):
        peak_of = {one.name: one.peak for one in fitted}
        return [replace(one, peak=peak_of.get(one.name) or one.peak) for one in former]
    targets = with_fitted_peaks(request.targets, fitted)
    targets = targets or (targets_of_fit(fitted, injections) if fitted else targets_of_sheet(injections, peaks))
    source = request.settings.compounds or request.settings.samples
    return find_peaks(targets, peaks, str(source))


def _unit_sources(
    request: Request,
    injections: Sequence[Injection],
    listed: set[str],
    lent: "Lent",
    stored: Quantification | None,
    earlier: Quantification | None,
) -> UnitSources:
    """Rows that stay from earlier nights keep their numbers, and so fix the unit."""
    former = {}
    if earlier and any(one.sample not in listed for one in earlier.injections):
        has_values = np.isfinite(earlier.concentrations.values).any(0)
        former = {one.name: one.unit for one, has in zip(earlier.analytes, has_values, strict=True) if has or one.unit}
    return UnitSources(
        sheet=str(request.settings.samples),
        rows=[one for one in injections if one.sample in listed and one.type in ("standard", "check")],
        default=request.sheet.unit if request.sheet else "",
        asked={one.name: one.unit for one in request.targets},
        earlier=former,
        stored={name: unit for name, (_, unit) in lent.items()},
        lender=stored,
    )


def _named_as(targets: Sequence[Target], injections: Sequence[Injection], request: Request) -> list[Injection]:
    """With the compounds spelt as in their table. A misspelt one would silently get another's level, or none."""
    names = {label.casefold(): one.name for one in targets for label in (one.peak, one.name) if label}
    names[EVERY_COMPOUND] = EVERY_COMPOUND

    def spelt(name: str, row: Injection) -> str:
        if name.casefold() not in names and row.sheet == 0 and request.sheet:
            raise Flexp2Error(
                f"{request.sheet.path} gives a concentration, an amount or an exclusion for {name}, which is not "
                "among the compounds. Spell it as in the table of --compounds, or add it there."
            )
        return names.get(name.casefold(), name)

    return [
        replace(
            row,
            levels={spelt(name, row): level for name, level in row.levels.items()},
            units={spelt(name, row): unit for name, unit in row.units.items()},
            standard_amounts={spelt(name, row): amount for name, amount in row.standard_amounts.items()},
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
