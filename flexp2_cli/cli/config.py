"""Settings in a TOML file, whose keys are the command's long options."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.option_parts import takes_path
from flexp2_cli.errors import Flexp2Error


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
