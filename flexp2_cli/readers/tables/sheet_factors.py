"""The columns of a sample sheet that scale a result: dilutions, multipliers and amounts of internal standard."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import plain_name
from flexp2_cli.readers.common.numbers import is_number
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.tables.excel_cells import UnclearCell
from flexp2_cli.readers.tables.table import Row, Table
from flexp2_cli.records.quantification import AFTER, BEFORE, EVERY_COMPOUND, Injection

DILUTION, MULTIPLIER, AMOUNT = "dilution", "multiplier", "amount of internal standard"
_STANDARD = "(is|istd|intstd|internalstd|internalstandard)"
# Some programs have several of a kind, with numbers.
_NAMES = {
    DILUTION: re.compile(r"(?:(?:sample|auto)?(?:dil|diln|dilution)(?:factor|fact|fac)?|df)(?P<number>\d?)"),
    MULTIPLIER: re.compile(r"(?:sample)?(?:mult|multi|multiplier|(?:multiplication|conversion)factor)(?P<number>\d?)"),
    AMOUNT: re.compile(rf"({_STANDARD}\d?(corr)?(amt|amount|conc|concentration)|intstd|(amt|amount){_STANDARD})\d?"),
}


@dataclass(frozen=True)
class FactorColumn:
    key: str
    kind: str
    part: str  # the number of a dilution or multiplier; the name of a standard, or EVERY_COMPOUND


def factor_columns(table: Table) -> list[FactorColumn]:
    columns = []
    for key, header in table.others.items():
        name, _, standard = header.partition(":")
        if _NAMES[AMOUNT].fullmatch(plain_name(name)) and not _is_left_to_the_method(table, key):
            columns.append(FactorColumn(key, AMOUNT, standard.strip() or EVERY_COMPOUND))
        for kind in (DILUTION, MULTIPLIER):
            if found := _NAMES[kind].fullmatch(plain_name(header)):
                columns.append(FactorColumn(key, kind, found["number"] or "1"))
    return columns


def distinct_factors(table: Table, columns: Sequence[FactorColumn]) -> list[FactorColumn]:
    """Of two columns for one thing, the second must change nothing, or be a copy."""
    alike = defaultdict(list)
    for column in columns:
        values = [_value(table, row, column) for row in table.rows]
        if set(values) != {0 if column.kind == AMOUNT else 1}:
            alike[column.kind, column.part].append((column, values))
    for (first, values), *others in alike.values():
        for other in (other for other, own in others if own != values):
            remedy = (
                "Give each its standard, as in internal_standard_amount:NAME."
                if first.kind == AMOUNT
                else f"Remove one, or name them {first.kind} 1 and {first.kind} 2 if both apply."
            )
            labels = f"{table.label(first.key)!r} and {table.label(other.key)!r}"
            raise Flexp2Error(f"{table.path} has two columns for the {first.kind}, {labels}. {remedy}")
    return [own[0][0] for own in alike.values()]


def product_of(table: Table, row: Row, columns: Sequence[FactorColumn], kind: str) -> float:
    return math.prod((_value(table, row, column) for column in columns if column.kind == kind), start=1.0)


def amounts_of(table: Table, row: Row, columns: Sequence[FactorColumn]) -> dict[str, float]:
    return {one.part: amount for one in columns if one.kind == AMOUNT and (amount := _value(table, row, one))}


def when_added(table: Table, row: Row) -> str:
    word = row.given("internal_standard_added").casefold().removesuffix("dilution").strip()
    if word not in ("", BEFORE, AFTER):
        cell = excerpt(row.text("internal_standard_added"))
        raise table.error(row, f"{cell} does not say when the internal standard went in. Write before or after.")
    return word


def require_amounts_in_standards(table: Table, runs: Sequence[Injection]) -> None:
    """An amount means something only against that of the standards."""
    standards = [one for one in runs if one.type == "standard"]
    for name in {name for one in runs for name in one.standard_amounts}:
        if standards and all(math.isnan(one.standard_amount(name)) for one in standards):
            raise Flexp2Error(
                f"{table.path} gives the amount of internal standard for some runs, but for no standard. "
                "Give it for the standards too."
            )


def factor_doubts(table: Table, runs: Sequence[Injection]) -> Iterator[str]:
    if any(one.type == "standard" and one.multiplier != 1 for one in runs):
        yield (
            f"{table.path} gives standards a multiplier. Like a dilution, it divides their levels, and so cancels "
            "in a sample with the same one. If the levels are those in the vial, give the standards 1."
        )
    if twice := [one.sample for one in runs if one.dilution == one.multiplier != 1]:
        yield f"{table.path} gives {twice[0]} one number as its dilution and as its multiplier. Both are applied."
    amounts = {tuple(one.standard_amounts.items()) for one in runs if one.type != "blank"}
    if () in amounts and len(amounts) > 1:
        yield f"{table.path} gives no amount of internal standard for some runs. They are taken to have the usual one."


def _is_left_to_the_method(table: Table, key: str) -> bool:
    """As by one text in all rows, such as "(Level1 Conc)"."""
    cells = {row.cells[key] for row in table.rows}
    return len(cells) == 1 and not any(isinstance(cell, UnclearCell) or is_number(cell) for cell in cells)


def _value(table: Table, row: Row, column: FactorColumn) -> float:
    """An amount of 0 is none that was given, as sequence tables have it."""
    value = table.number(row, column.key, default=0.0 if column.kind == AMOUNT else 1.0)
    if value < 0 or (value == 0 and column.kind != AMOUNT):
        raise table.error(row, f"the {column.kind} must be above zero. Correct that row.")
    return value
