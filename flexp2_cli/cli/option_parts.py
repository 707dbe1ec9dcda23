"""What the groups of options are built from."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import click

Decorator = Callable[[Any], Any]

jobs_option = click.option("-j", "--jobs", type=click.IntRange(1), help="Cores to use.  [default: all]")


def together(options: Sequence[Decorator]) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def takes_path(parameter: click.Parameter) -> bool:
    """By its type, or by the FILE in its help where the path is kept as text."""
    has_path_type = isinstance(parameter.type, click.Path | click.File)
    return has_path_type or (parameter.metavar or "").startswith(("FILE", "INPUT"))


class NumberRange(click.FloatRange):
    """click's own range lets NaN through, since no comparison with it is true."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"it must be a number, not {value!r}.", param, ctx)
        return number


def setting_option(stage: type, name: str, kind: click.ParamType, help: str, **more: Any) -> Any:
    """An option whose default is that of the stage's field of the same name."""
    return click.option(f"--{name}", type=kind, default=getattr(stage, name.replace("-", "_")), help=help, **more)
