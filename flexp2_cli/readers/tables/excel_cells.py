"""One cell of a workbook, as Excel shows it."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[-+]0+|.', re.IGNORECASE)
_PLACEHOLDERS = ("0", "#", "?", "general", "@")
_REFORMAT = "Give the cell the format General, and check its number."


class NumberCell(str):
    """The text that Excel shows for a number. The number has all its digits, and needs no decimal mark."""

    number: float
    suffix: str  # words that the format adds, such as a unit


class UnclearCell(str):
    """A cell that must not be used."""

    doubt: str  # the cause and the remedy


def uncalculated(formula: Any) -> UnclearCell:
    text = getattr(formula, "text", formula)  # an array formula is an object
    return _unclear(str(text), "a formula that was never calculated. Open the workbook in Excel, and save it.")


def shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    return _formatted(value, cell.number_format or "General")


def _formatted(value: float, number_format: str) -> str:
    plain = f"{value:.15g}"
    tokens = _tokens(number_format)
    places = [at for at, token in enumerate(tokens) if token.lower() in _PLACEHOLDERS]
    if not places:
        return _unclear(plain, f"but its format does not show that. {_REFORMAT}")
    digits = "".join(tokens[places[0] : places[-1] + 1])
    if "/" in digits:
        return _unclear(plain, f"but is shown as a fraction. {_REFORMAT}")
    if ",." in digits or tokens[places[-1] + 1 :][:1] == (",",):
        return _unclear(plain, f"but is shown in thousands or millions. {_REFORMAT}")
    if "%" in tokens:
        return _number(f"{100 * value:.15g}%", float(f"{100 * value:.15g}"), "%")
    prefix, suffix = _literal(tokens[: places[0]]), _literal(tokens[places[-1] + 1 :])
    if fixed := re.fullmatch(r"[#,]*(0+)(?:\.(0+))?", digits):
        decimals = len(fixed[2] or "")
        plain = f"{value:0{len(fixed[1]) + decimals + bool(decimals)}.{decimals}f}"
    return _number(f"{prefix}{plain}{suffix}".strip(), float(value), suffix.strip())


@lru_cache(maxsize=256)
def _tokens(number_format: str) -> tuple[str, ...]:
    """Of the section for positive numbers."""
    tokens = [*_TOKEN.findall(number_format), ";"]
    return tuple(tokens[: tokens.index(";")])


def _literal(tokens: tuple[str, ...]) -> str:
    """Without colours, padding and exponents."""
    return "".join(
        token[1:].removesuffix('"') if token[0] in '"\\' else token if len(token) == 1 and token != "." else ""
        for token in tokens
    )


def _number(text: str, number: float, suffix: str) -> NumberCell:
    cell = NumberCell(text)
    cell.number, cell.suffix = number, suffix
    return cell


def _unclear(text: str, doubt: str) -> UnclearCell:
    cell = UnclearCell(text)
    cell.doubt = doubt
    return cell
