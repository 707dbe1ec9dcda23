"""The sample sheet: flexp2's own columns, or an instrument's sequence table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables import sheet_factors, sheet_levels
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sheet_factors import DILUTION, MULTIPLIER, FactorColumn
from flexp2_cli.readers.tables.sheet_levels import LevelColumn
from flexp2_cli.readers.tables.sheet_types import type_of, types_of
from flexp2_cli.readers.tables.table import Fit, Row, Table, read_table
from flexp2_cli.readers.tables.unused_columns import unused_numbers
from flexp2_cli.records.quantification import EVERY_COMPOUND, Injection
from flexp2_cli.wording import first_few

_COLUMNS = {
    "file": ("data name", "data file", "data file name", "file name", "raw file", "result file", "run"),
    "sample": (),
    "name": ("sample name", "sample id", "injection name"),
    "replicate name": ("replicate",),
    "type": (),
    "sample type": ("injection type", "qc type"),
    "unit": ("units", "concentration unit", "concentration units", "conc unit", "conc units"),
    "internal_standard_added": ("istd added", "is added"),
    "group": ("class", "sample group", "condition"),
    "label": (),
    "batch": ("batch name", "batch id", "batch no", "batch number"),
    "order": ("injection order", "run order", "analytical order"),
    "exclude": ("excluded", "exclude from calibration"),
    "level": ("level name", "cal level"),
}
_NAME_COLUMNS = ("file", "sample", "name", "replicate name")  # the first of those that name most runs counts
_YES, _NO = ("1", "yes", "y", "true", "x", "all"), ("", "0", "no", "n", "false")
_LISTED = 5


@dataclass(frozen=True)
class Sheet:
    path: Path
    injections: tuple[Injection, ...]  # in the order of its rows, and named as the runs are
    without_run: tuple[str, ...]  # a message for each of its other rows
    unit: str  # from a header such as "concentration (mg/L)"
    warnings: tuple[str, ...]

    def require_rows_for(self, samples: Sequence[str]) -> None:
        listed = {one.sample for one in self.injections}
        if missing := [sample for sample in samples if sample not in listed]:
            lines = [f"{self.path} has no row for the run {first_few(missing, _LISTED)}. Add one for each run."]
            raise Flexp2Error("\n".join([*lines, *self.without_run[:_LISTED]]))

    def require_runs(self) -> None:
        if self.without_run:
            more = [f"{len(self.without_run) - _LISTED} more rows have no run."] * (len(self.without_run) > _LISTED)
            raise Flexp2Error("\n".join([*self.without_run[:_LISTED], *more]))


def read_sheet(path: Path, runs: RunNames) -> Sheet:
    table = read_table(path, _COLUMNS, [("sample", *_NAME_COLUMNS)], numeric=(), fit=lambda table: _fit(table, runs))
    if not table.rows:
        raise Flexp2Error(f"{path} has no rows. Give one for each run; `flexp2 inspect --write-sheet` makes a start.")
    levels, factors = sheet_levels.level_columns(table), sheet_factors.factor_columns(table)
    used = [*(column.key for column in levels), *(column.key for column in factors)]
    table = table.with_amounts(used)
    levels, factors = sheet_levels.one_for_each_compound(table, levels), sheet_factors.distinct_factors(table, factors)
    sheet_levels.require_all_units_or_none(table, levels)
    rows = [
        _injection(table, row, kind, order, levels, factors)
        for row, kind, order in zip(table.rows, types_of(table), _orders(table), strict=True)
    ]
    sheet_factors.require_amounts_in_standards(table, rows)
    injections, without_run = _matched(table, rows, runs)
    warnings = [
        *garbled_names(path, (text for one in injections for text in (one.group, one.batch, one.label))),
        *table.hidden_warnings([*table.headers, *used]),
        *sheet_levels.band_warnings(table, levels),
        *sheet_factors.factor_doubts(table, injections),
        *_doubts(table, injections, used),
    ]
    unit = next((column.unit for column in levels if column.compound == EVERY_COMPOUND), "")
    return Sheet(path, tuple(injections), tuple(without_run), unit, tuple(warnings))


def _naming(table: Table, runs: RunNames) -> tuple[str, int]:
    """The column that names most runs, and how many."""
    counts = {
        key: len({run for name in {row.text(key) for row in table.rows} for run in runs.matching(name)})
        for key in _NAME_COLUMNS
        if key in table.headers
    }
    return max(counts.items(), key=lambda pair: pair[1])


def _fit(table: Table, runs: RunNames) -> Fit:
    """A table that says something of the runs goes before a mere list of them."""
    if not (named := _naming(table, runs)[1]):
        return Fit(0)
    says_more = table.headers.keys() - _NAME_COLUMNS or sheet_levels.level_columns(table)
    return Fit(2 if says_more or sheet_factors.factor_columns(table) else 1, named / len(table.rows))


def _matched(table: Table, rows: Sequence[Injection], runs: RunNames) -> tuple[list[Injection], list[str]]:
    """Those with a run, named after it; and a message for each of the others."""
    naming, _ = _naming(table, runs)
    injections, lines, without_run = [], dict[str, int](), []
    for row, injection in zip(table.rows, rows, strict=True):
        found = runs.matching(name := row.text(naming))
        if len(found) > 1:
            raise table.error(row, f"{excerpt(name)} could be {found[0]} or {found[1]}. Write one of those.")
        if not found:
            without_run.append(str(table.error(row, f"no run is called {excerpt(name)}. {runs.remedy(name)}")))
        elif lines.setdefault(found[0], row.line) != row.line:
            raise table.error(row, f"{found[0]} is also in row {lines[found[0]]}. Remove one of them.")
        else:
            # Beside the file's name, an instrument's sequence has the sample's own.
            label = injection.label or row.text("name") * (naming == "file" and "label" not in table.headers)
            injections.append(replace(injection, sample=found[0], label=label))
    return injections, without_run


def _injection(
    table: Table, row: Row, kind: str, order: float, columns: list[LevelColumn], factors: list[FactorColumn]
) -> Injection:
    levels, units = sheet_levels.levels_of(table, row, columns)
    has_level = any(levels.values())
    if kind == "blank" and has_level:
        raise table.error(row, "a blank has a concentration. Remove it, or make the row a standard.")
    if kind in ("standard", "check") and not levels and _excluded(row) != EVERY_COMPOUND:
        level = f" A level such as {excerpt(row.text('level'))} is only a name." * bool(row.cells["level"])
        raise table.error(row, f"this {kind} has no concentration.{level} Give it in a column named concentration.")
    # A second column of types, with words of its own, says what kind of sample it is.
    other = row.text("sample type") if "type" in table.headers and not type_of(row.cells["sample type"]) else ""
    return Injection(
        sample="",
        type="check" if kind == "qc" and has_level else kind,
        group=row.text("group") or other,
        batch=row.text("batch"),
        order=order,
        dilution=sheet_factors.product_of(table, row, factors, DILUTION),
        levels=levels,
        excluded=_excluded(row),
        multiplier=sheet_factors.product_of(table, row, factors, MULTIPLIER),
        units=units,
        standard_amounts=sheet_factors.amounts_of(table, row, factors),
        standard_added=sheet_factors.when_added(table, row),
        label=row.text("label"),
        row=row.line,
    )


def _orders(table: Table) -> list[float]:
    """A sequence table lists the runs in the order of injection."""
    if not any(row.given("order") for row in table.rows):
        return [float(place) for place in range(1, len(table.rows) + 1)]
    lines: dict[tuple[str, float], int] = {}
    for row in table.rows:
        place = row.cells["batch"], table.number(row, "order")
        if lines.setdefault(place, row.line) != row.line:
            raise table.error(row, f"the order {place[1]:g} is also in row {lines[place]}. Give each run its own.")
    return [order for _, order in lines]


def _excluded(row: Row) -> str:
    cell = row.given("exclude")
    if cell.casefold() in (*_YES, *_NO):
        return EVERY_COMPOUND * (cell.casefold() in _YES)
    return "\n".join(name.strip() for name in cell.split(";") if name.strip())


def _doubts(table: Table, injections: Sequence[Injection], used: Sequence[str]) -> Iterator[str]:
    is_unfilled = "order" in table.headers and not any(row.given("order") for row in table.rows)
    if is_unfilled and any(one.type == "qc" for one in injections):
        yield f"{table.path} gives no order, so its rows are taken to be in the order of injection."
    if 0 < len(unbatched := [one.sample for one in injections if not one.batch]) < len(injections):
        yield f"{table.path} gives no batch for {first_few(unbatched, _LISTED)}. Those runs are a batch of their own."
    if unused := unused_numbers(table, used):
        yield (
            f"{table.path} has numbers that are not used, in: {', '.join(unused)}. "
            "If they should change a result, put them into a column named multiplier."
        )
