"""The known concentrations in a sample sheet, and their units."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import plain_name
from flexp2_cli.readers.tables.excel_cells import NumberCell
from flexp2_cli.readers.tables.table import Row, Table
from flexp2_cli.records.quantification import EVERY_COMPOUND
from flexp2_cli.records.units import is_concentration, is_unit, unit_ratio

_NAME = re.compile(r"(nominal|expected|exp|std|standard|analyte|specified|known)?conc(entration)?|nominal")
_BRACKETS = re.compile(r"[(\[](.+)[)\]]")
_LAST_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^(\[]+)[)\]]")
_BARE_UNIT = re.compile(r"[\s,_/]+(?:in\s+)?")  # what may stand before one
_METHOD_BAND = re.compile(r"(.+) Method")  # MassHunter's, above the columns of one compound
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff1a", "():")
_NOT_LOOKED_UP = "#N/A"


@dataclass(frozen=True)
class LevelColumn:
    key: str
    compound: str  # or EVERY_COMPOUND
    unit: str


def level_columns(table: Table) -> list[LevelColumn]:
    found = [column for key, header in table.others.items() if (column := _column(key, header))]
    if sum(column.compound == EVERY_COMPOUND for column in found) > 1:
        return [replace(one, compound=_band(table, one)) if _band(table, one) else one for one in found]
    return found


def one_for_each_compound(table: Table, columns: list[LevelColumn]) -> list[LevelColumn]:
    """A second column for a compound must be empty, or say the same."""
    by_compound = defaultdict(list)
    for column in columns:
        by_compound[column.compound.casefold()].append(column)
    chosen = []
    for own in by_compound.values():
        first, *others = [one for one in own if any(_is_given(row, one) for row in table.rows)] or own[:1]
        for other in others:
            if other.unit != first.unit or any(row.given(other.key) != row.given(first.key) for row in table.rows):
                raise Flexp2Error(
                    f"{table.path} has two columns of concentrations, {table.label(first.key)!r} and "
                    f"{table.label(other.key)!r}. Remove one, or give each its compound, as in concentration:NAME."
                )
        chosen.append(first)
    return chosen


def levels_of(table: Table, row: Row, columns: list[LevelColumn]) -> tuple[dict[str, float], dict[str, str]]:
    """The levels and the units that are given, by compound."""
    levels, units = {}, {}
    for column in (column for column in columns if _is_given(row, column)):
        levels[column.compound], suffix = table.quantity(row, column.key)
        if levels[column.compound] < 0:
            raise table.error(row, "a concentration must be zero or more. Correct that row.")
        if unit := _unit(table, row, column, suffix):
            units[column.compound] = unit
    return levels, units


def require_all_units_or_none(table: Table, columns: list[LevelColumn]) -> None:
    for column in (column for column in columns if not column.unit):
        readings = [(row, *levels_of(table, row, [column])) for row in table.rows]
        bare = [row for row, levels, units in readings if any(levels.values()) and not units]
        if bare and any(units for _, _, units in readings):
            raise table.error(bare[0], f"{table.label(column.key)} has no unit, though other rows have one. Add it.")


def band_warnings(table: Table, columns: list[LevelColumn]) -> list[str]:
    return [
        f"{table.path}: {table.label(one.key)} stands under {table.bands[one.key]!r}, but is taken for every compound. "
        f"If it is that compound's alone, name it concentration:{_band(table, one)}."
        for one in columns
        if _band(table, one)
    ]


def _column(key: str, header: str) -> LevelColumn | None:
    name, _, compound = (part.strip() for part in header.translate(_FULL_WIDTH).partition(":"))
    unit = found[1].strip() if (found := _BRACKETS.search(name)) else ""
    for gap in () if unit else _BARE_UNIT.finditer(name):
        if is_unit(rest := name[gap.end() :].replace("_per_", "/").replace("_", "/")):
            name, unit = name[: gap.start()], rest
            break
    if not _NAME.fullmatch(plain_name(name)):
        return None
    # Brackets are also part of many a compound's name.
    if not unit and (last := _LAST_BRACKETS.fullmatch(compound)) and is_unit(last[2]):
        compound, unit = last[1], last[2].strip()
    return LevelColumn(key, compound or EVERY_COMPOUND, unit)


def _band(table: Table, column: LevelColumn) -> str:
    found = _METHOD_BAND.fullmatch(table.bands[column.key])
    return found[1] if found and column.compound == EVERY_COMPOUND else ""


def _is_given(row: Row, column: LevelColumn) -> bool:
    return row.given(column.key) not in ("", _NOT_LOOKED_UP)


def _unit(table: Table, row: Row, column: LevelColumn, suffix: str) -> str:
    """A cell's own goes before its row's and its column's."""
    if suffix == "%" and "%" in column.unit:
        return column.unit
    is_format = isinstance(row.cells[column.key], NumberCell)
    if suffix and (is_format or is_concentration(suffix) or (column.unit and unit_ratio(suffix, column.unit))):
        return suffix
    if suffix:
        raise table.no_number(row, column.key)
    own = row.given("unit")
    if own and column.unit and unit_ratio(own, column.unit) != 1:
        raise table.error(row, f"the unit is {own}, but the header says {table.label(column.key)}. Remove one.")
    return column.unit or own
