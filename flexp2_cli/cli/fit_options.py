"""The fitting options, the same in `fit` and `run`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.option_parts import NumberRange, jobs_option, setting_option, together
from flexp2_cli.limits import MAX_RANK
from flexp2_cli.records.settings import INITS, METHODS, FitSettings


class _NumberOrWord(click.ParamType):
    name = "number or word"

    def __init__(self, number: click.ParamType, words: tuple[str, ...], expected: str) -> None:
        self.number, self.words, self.expected = number, words, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).lower() in self.words:
            return str(value).lower()
        try:
            return self.number.convert(value, param, ctx)
        except click.BadParameter:
            self.fail(f"{value!r} is not {', '.join(self.words)} or {self.expected}.", param, ctx)


_RANK = _NumberOrWord(click.IntRange(1, MAX_RANK), ("auto",), f"a whole number from 1 to {MAX_RANK}")
_SKEW = _NumberOrWord(NumberRange(-2, 2), ("auto", "off"), "a number of scans from -2 to 2")


_setting = partial(setting_option, FitSettings)


fit_options = together(
    [
        click.option("--rank", type=_RANK, default="auto", metavar="N|auto", help="Components, baseline included."),
        _setting("max-rank", click.IntRange(1, MAX_RANK), "The highest rank that auto may choose."),
        _setting("method", click.Choice(METHODS), "Published and classic are plain, to compare with."),
        _setting("starts", click.IntRange(1, 1000), "How many first guesses to fit."),
        _setting("init", click.Choice(INITS), "The kind of first guess; auto mixes purest and random."),
        _setting("seed", click.IntRange(0, 2**32 - 1), "Seeds the first guesses."),
        _setting("coupling", NumberRange(0, 1000), "Flexible method: the coupling, as a share of a slice's energy."),
        _setting("snr", NumberRange(-100, 300), "Published method: the signal-to-noise ratio in dB, which sets mu."),
        _setting("max-iter", click.IntRange(1, 10**6), "Iterations per start, at most."),
        _setting(
            "tol", NumberRange(0, 1), "Relative change of cost that ends a start.  [default: 1e-6; 1e-4 if refined]"
        ),
        click.option(
            "--refine/--no-refine", default=FitSettings.refine, help="Give each compound one shape in all samples."
        ),
        _setting("deskew", _SKEW, "Scans by which the highest m/z is read after the lowest.", metavar="auto|off|SCANS"),
        click.option("--unimodal", is_flag=True, help="Allow each profile only one maximum."),
        click.option(
            "--noise-levels",
            type=click.Path(path_type=Path),
            metavar="FILE.csv",
            help="Weigh the samples by this table of sample and noise.",
        ),
        jobs_option,
    ]
)


def fit_settings(params: Mapping[str, Any]) -> FitSettings:
    if params["unimodal"] and params["method"] != "flexible":
        raise click.UsageError(
            f"--unimodal needs --method flexible; {params['method']} stays as its authors define it."
        )
    levels: tuple[tuple[str, float], ...] = ()
    if params["noise_levels"]:
        from flexp2_cli.readers.tables.noise_levels import read_noise_levels

        levels = read_noise_levels(params["noise_levels"])
    plain = {name: params[name] for name in FitSettings.__dataclass_fields__}
    plain.update(rank=None if params["rank"] == "auto" else params["rank"], noise_levels=levels)
    return FitSettings(**plain)
