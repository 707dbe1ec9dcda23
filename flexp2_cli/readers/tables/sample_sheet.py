"""The sample sheet: flexp2's own columns, or an instrument's sequence table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import words
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.table import Row, Table, read_table
from flexp2_cli.records.quantification import EVERY_COMPOUND, Injection
from flexp2_cli.wording import first_few

_COLUMNS = {
    "file": ("data name", "data file", "data file name", "file name", "raw file", "result file", "run"),
    "sample": (),
    "name": ("sample name", "sample id"),
    "type": (),
    "sample type": ("injection type", "qc type"),
    "concentration": ("conc", "nominal", "nominal concentration", "expected concentration", "exp conc", "std conc"),
    "dilution": ("dil", "dil factor", "dilution factor"),
    "group": ("class", "sample group", "condition"),
    "batch": (),
    "order": ("injection order", "run order", "analytical order"),
    "exclude": ("excluded",),
    "level": ("level name", "cal level"),
}
_NAME_COLUMNS = ("file", "sample", "name")  # the first of those that name most runs counts
_SPELLINGS = {
    "sample": ("unknown", "unk", "spike", "matrix spike", "sys suit", "system suitability", "control"),
    "blank": ("blk", "double blank", "solvent", "solvent blank", "matrix blank", "method blank"),
    "standard": (
        *("std", "cal", "cal std", "calibration", "calibration standard", "calibrator", "calibrant"),
        *("std bracket", "std clear", "std update", "start bracket", "end bracket"),
    ),
    "check": ("check standard", "check std", "qc check", "cc", "ccv", "icv"),
    "qc": ("pool", "pooled", "pooled qc", "quality control"),
}
_TYPES = {"".join(words(word)): kind for kind, others in _SPELLINGS.items() for word in (kind, *others)}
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
    table = read_table(path, _COLUMNS, [("sample", "file", "name")], numeric=(), prefixed="concentration")
    amounts = [key for key in table.headers if key.startswith("concentration")]
    table = table.with_amounts([*amounts, "dilution"])
    if not table.rows:
        raise Flexp2Error(f"{path} has no rows. Give one for each run; `flexp2 inspect --write-sheet` makes a start.")
    naming = max(
        (key for key in _NAME_COLUMNS if key in table.headers),
        key=lambda key: len({run for row in table.rows for run in runs.matching(row.text(key))}),
    )
    injections, lines, without_run = [], dict[str, int](), []
    for row, kind, order in zip(table.rows, _types(table), _orders(table), strict=True):
        found = runs.matching(name := row.text(naming))
        injection = _injection(table, row, found[0] if found else name, kind, order, amounts)
        if len(found) > 1:
            raise table.error(row, f"{excerpt(name)} could be {found[0]} or {found[1]}. Write one of those.")
        if not found:
            without_run.append(str(table.error(row, f"no run is called {excerpt(name)}. {runs.remedy(name)}")))
        elif lines.setdefault(found[0], row.line) != row.line:
            raise table.error(row, f"{found[0]} is also in row {lines[found[0]]}. Remove one of them.")
        else:
            injections.append(injection)
    unit = re.search(r"[(\[](.+)[)\]]", table.headers.get("concentration", ""))
    warnings = [*garbled_names(path, (text for one in injections for text in (one.group, one.batch))), *_doubts(table)]
    return Sheet(path, tuple(injections), tuple(without_run), unit[1] if unit else "", tuple(warnings))


def _injection(table: Table, row: Row, sample: str, kind: str, order: float, amounts: list[str]) -> Injection:
    levels = {key.partition(":")[2] or EVERY_COMPOUND: table.number(row, key) for key in amounts if row.cells[key]}
    dilution = table.number(row, "dilution", default=1.0)
    if dilution <= 0 or min(levels.values(), default=0) < 0:
        raise table.error(row, "a dilution must be above zero, and a concentration zero or more. Correct that row.")
    has_level = any(levels.values())
    if kind == "blank" and has_level:
        raise table.error(row, "a blank has a concentration. Remove it, or make the row a standard.")
    if kind in ("standard", "check") and not levels and _excluded(row) != EVERY_COMPOUND:
        level = f" A level such as {excerpt(row.cells['level'])} is only a name." * bool(row.cells["level"])
        raise table.error(row, f"this {kind} has no concentration.{level} Give it in a column named concentration.")
    # A second column of types, with words of its own, says what kind of sample it is.
    other = row.text("sample type") if "type" in table.headers and not _type(row.cells["sample type"]) else ""
    kind = "check" if kind == "qc" and has_level else kind
    return Injection(
        sample, kind, row.text("group") or other, row.text("batch"), order, dilution, levels, _excluded(row)
    )


def _type(cell: str) -> str | None:
    return _TYPES.get("".join(words(cell)))


def _types(table: Table) -> list[str]:
    """Of two columns, the second may say more about a plain sample, and may hold any word."""
    keys = [key for key in ("type", "sample type") if key in table.headers]
    if len(keys) == 2 and not any(_type(row.cells["type"]) for row in table.rows):
        keys.reverse()
    kinds = []
    for row in table.rows:
        first, second = (*(row.cells[key] for key in keys), "", "")[:2]
        if first and not _type(first):
            raise table.error(row, f"{excerpt(first)} is no type. Write sample, blank, standard, check or qc.")
        kinds.append(
            next((kind for kind in map(_type, (first, second)) if kind not in (None, "sample")), None) or "sample"
        )
    return kinds


def _orders(table: Table) -> list[float]:
    """A sequence table lists the runs in the order of injection."""
    if not any(row.cells["order"] for row in table.rows):
        return [float(place) for place in range(1, len(table.rows) + 1)]
    lines: dict[tuple[str, float], int] = {}
    for row in table.rows:
        place = row.cells["batch"], table.number(row, "order")
        if lines.setdefault(place, row.line) != row.line:
            raise table.error(row, f"the order {place[1]:g} is also in row {lines[place]}. Give each run its own.")
    return [order for _, order in lines]


def _excluded(row: Row) -> str:
    cell = row.text("exclude")
    if cell.casefold() in (*_YES, *_NO):
        return EVERY_COMPOUND * (cell.casefold() in _YES)
    return "\n".join(name.strip() for name in cell.split(";") if name.strip())


def _doubts(table: Table) -> list[str]:
    has_qcs = any(_type(row.cells[key]) == "qc" for row in table.rows for key in ("type", "sample type"))
    is_unfilled = "order" in table.headers and not any(row.cells["order"] for row in table.rows)
    return [f"{table.path} gives no order, so its rows are taken to be in the order of injection."] * (
        has_qcs and is_unfilled
    )
