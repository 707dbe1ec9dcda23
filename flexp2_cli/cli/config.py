"""Settings in a TOML file, whose keys are the command's long options."""

import difflib
import json
import os
import tomllib
from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.option_parts import takes_path
from flexp2_cli.errors import Flexp2Error

_TYPED = "flexp2.typed"
# These say where and how loudly a command runs, not what it computes.
_NOT_SAVED = ("output", "force", "quiet", "jobs", "scheduler", "skip_bad")


class Configurable(Grouped):
    """Keeps the options as they were typed, which is the form in which they can be read back."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = self.make_parser(ctx).parse_args(list(args))[0]
        return super().parse_args(ctx, args)


def _load(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    known = _parameters(ctx)
    ctx.default_map = {}
    for written, value in _read_toml(path).items():
        key = written.replace("_", "-")
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else "The keys are the long options in --help."
            raise Flexp2Error(f"{path}: there is no setting called {written}. {hint}")
        try:
            ctx.default_map[str(known[key].name)] = _checked(ctx, known[key], value, path.parent)
        except click.BadParameter as error:
            raise Flexp2Error(f"{path}: {written} is wrong: {error.message} Correct that line.") from None


config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE.toml",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="Take settings from this file. Options on the command line win.",
)


def settings_as_toml(ctx: click.Context) -> str:
    lines = ["# The settings of this result. Use them again with --config.", ""]
    for key, parameter in _parameters(ctx).items():
        name = str(parameter.name)
        if name in _NOT_SAVED:
            continue
        value = ctx.params[name]
        source = ctx.get_parameter_source(name)
        if not isinstance(parameter.type, click.types.IntParamType | click.types.FloatParamType | click.Choice):
            if source is click.core.ParameterSource.COMMANDLINE and not isinstance(value, bool):
                value = ctx.meta[_TYPED][name]
            elif source is click.core.ParameterSource.DEFAULT_MAP:
                value = ctx.lookup_default(name)
        lines.append(f"# {key} is not set" if value in (None, ()) else f"{key} = {_toml(value, takes_path(parameter))}")
    return "\n".join(lines) + "\n"


def _parameters(ctx: click.Context) -> dict[str, click.Parameter]:
    return {max(one.opts, key=len).lstrip("-"): one for one in ctx.command.params if one.expose_value}


def _read_toml(path: Path) -> dict[str, Any]:
    from flexp2_cli.readers.common.text import read_text

    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise Flexp2Error(
            f"{path} is not valid TOML: {error}. Write text in quotes, and Windows paths in single ones: 'D:\\runs'."
        ) from None


def _checked(ctx: click.Context, parameter: click.Parameter, value: Any, folder: Path) -> Any:
    """As it would be typed. A path is relative to the file, since a scheduled job may start anywhere."""
    repeatable = parameter.multiple or parameter.nargs == -1
    items = value if repeatable and isinstance(value, list) else [value]
    is_flag = getattr(parameter, "is_flag", False)
    if not all(isinstance(item, str | int | float) and isinstance(item, bool) == is_flag for item in items):
        raise click.BadParameter("it must be true or false." if is_flag else "it must be a number or text in quotes.")
    if is_flag:
        return value
    typed = [str(folder / _home_expanded(item)) if takes_path(parameter) else str(item) for item in items]
    for item in typed:
        parameter.type(item, parameter, ctx)
    return typed if repeatable else typed[0]


def _home_expanded(path: Any) -> Path:
    return Path(os.path.expanduser(str(path)))  # noqa: PTH111 (Path.expanduser fails on a name such as ~runs)


def _toml(value: Any, is_path: bool) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(item, is_path) for item in value)}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(str(_home_expanded(value).absolute()) if is_path else value, ensure_ascii=False)
