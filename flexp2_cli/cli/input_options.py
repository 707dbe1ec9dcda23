"""The options of every command that reads runs."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import click

from flexp2_cli.cli.option_parts import together
from flexp2_cli.limits import MAX_MZ
from flexp2_cli.readers.common.names import SECONDS_PER
from flexp2_cli.records.option_names import WORDS
from flexp2_cli.records.settings import LAYOUTS, TIME_UNITS, BinSettings, ReadSettings

_NUMBER = r"(\d+[.,]?\d*(?:e[-+]?\d+)?|[.,]\d+)"
_TIME = re.compile(rf"\s*(-?){_NUMBER}\s*(min|m|s|sec|ms|h)?\s*", re.IGNORECASE)
_SHORT_UNITS = {"m": "min", "sec": "s"}


def _time(text: str) -> tuple[float, str | None]:
    """A number and its unit, if it has one."""
    match = _TIME.fullmatch(text)
    if not match or not math.isfinite(value := float(match[1] + match[2].replace(",", "."))):
        raise ValueError(text)
    unit = match[3] and match[3].lower()
    return value, _SHORT_UNITS.get(unit, unit)


def _interval(text: str) -> tuple[float, float]:
    """A reversed interval passes, so that its message can give the range of the runs."""
    (start, start_unit), (end, end_unit) = map(_time, text.split(":"))
    # 810:823s is seconds at both ends.
    units = (start_unit or end_unit or "min", end_unit or start_unit or "min")
    return start * (SECONDS_PER[units[0]] / 60), end * (SECONDS_PER[units[1]] / 60)


def _seconds(text: str, default_unit: str) -> float:
    value, unit = _time(text)
    if value < 0:
        raise ValueError(text)
    return value * SECONDS_PER[unit or default_unit]


def _scan_interval(text: str) -> float:
    if not (seconds := _seconds(text, "s")):
        raise ValueError(text)
    return seconds


def _between(text: str, low: float, high: float) -> float:
    if not low <= (value := float(text)) <= high:
        raise ValueError(text)
    return value


def _mz_range(text: str) -> tuple[float, float]:
    low, high = (_between(part, 0, MAX_MZ) for part in re.split("[:-]", text))
    if low > high:
        raise ValueError(text)
    return low, high


def _mz_ranges(text: str) -> tuple[tuple[float, float], ...]:
    parts = re.split(r"[,;\s]+", text.strip(",; "))
    return tuple(_mz_range(part if re.search("[:-]", part) else f"{part}:{part}") for part in parts)


class _Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], Any], expected: str) -> None:
        self.name, self.parse, self.expected = name, parse, expected

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        try:
            return self.parse(str(value))
        except ValueError:
            self.fail(f"{value!r} is not {self.expected}.", param, ctx)


class _Inputs(click.Argument):
    def consume_value(self, ctx: click.Context, opts: Mapping[str, Any]) -> Any:
        """click 8.2 takes an empty list of arguments for a given one, and passes over the settings file."""
        return super().consume_value(ctx, {name: value for name, value in opts.items() if value != ()})


INTERVAL = _Parsed("A:B", _interval, "an interval such as 13.5:13.72 (minutes) or 810s:823s")
MZ_LIST = _Parsed("LIST", _mz_ranges, f"a list of m/z up to {MAX_MZ}, such as 73,207,281:283")

_READ_OPTIONS = (
    click.argument("inputs", cls=_Inputs, metavar="INPUT...", nargs=-1, required=True),
    click.option("--time-unit", type=click.Choice(TIME_UNITS), help="For tables whose header gives no unit."),
    click.option(
        "--layout",
        type=click.Choice(LAYOUTS),
        help="For tables whose header does not tell: a row per scan, per point or per m/z.",
    ),
    click.option(
        "--scan-interval",
        type=_Parsed("SECONDS", _scan_interval, "a time above zero, such as 0.25 (seconds) or 250ms"),
        help="Time from one scan to the next, for tables with scan numbers only.",
    ),
    click.option(
        "--first-scan",
        type=_Parsed("TIME", lambda text: _seconds(text, "min"), "a time such as 5.1 (minutes) or 306s"),
        help="Retention time of scan 1 in such tables.",
    ),
    click.option(
        "--decimal", type=click.Choice(list(WORDS["decimal"])), help="For tables where 1,234 could mean either."
    ),
)
mass_correction_option = click.option(
    "--no-mass-correction", is_flag=True, help="Bin the masses as recorded, even where a run's mass scale is off."
)
_BIN_OPTIONS = (
    click.option(
        "--mz", type=_Parsed("A:B", _mz_range, "a rising range of m/z such as 40:300"), help="Use only this m/z range."
    ),
    click.option("--exclude-mz", type=MZ_LIST, multiple=True, help="Leave out these m/z, such as 73,207,281:283."),
    click.option(
        "--bin-width",
        type=_Parsed("FLOAT", lambda text: _between(text, 0.001, 100), "a number from 0.001 to 100"),
        default=BinSettings.width,
        help="Width of an m/z channel.",
    ),
    click.option(
        "--bin-edge",
        type=_Parsed("FLOAT", lambda text: _between(text, 0.01, 1), "a number from 0.01 to 1"),
        default=BinSettings.edge,
        help="Share of a channel that lies above its centre: 0.65 puts 42.65 to 43.65 on m/z 43.",
    ),
    mass_correction_option,
)


read_options = together(_READ_OPTIONS)  # `inputs`, and the parameters of `read_settings`
input_options = together(_READ_OPTIONS + _BIN_OPTIONS)  # those of `bin_settings` too


def read_settings(params: Mapping[str, Any]) -> ReadSettings:
    return ReadSettings(
        time_unit=params["time_unit"],
        layout=params["layout"],
        scan_interval=params["scan_interval"],
        first_scan=params["first_scan"],
        decimal=WORDS["decimal"].get(params["decimal"]),
    )


def bin_settings(params: Mapping[str, Any]) -> BinSettings:
    excluded = list_masses(params["exclude_mz"], params["bin_width"])
    return BinSettings(
        params["bin_width"], params["bin_edge"], params["mz"], excluded, not params["no_mass_correction"]
    )


def list_masses(lists: tuple[tuple[tuple[float, float], ...], ...], step: float) -> tuple[float, ...]:
    """Every m/z in the values of a repeatable MZ_LIST option."""
    masses = {
        round(min(low + i * step, high), 6)
        for ranges in lists
        for low, high in ranges
        for i in range(math.ceil((high - low) / step) + 1)
    }
    return tuple(sorted(masses))
