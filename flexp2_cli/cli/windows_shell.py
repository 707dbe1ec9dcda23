"""What a shell does to a command line, since those of Windows do not.

click would also expand a glob of runs, which then loses its rule for what is no run.
"""

import glob
import os
from pathlib import Path

import click

from flexp2_cli.cli.option_parts import takes_path
from flexp2_cli.wording import first_few


def expand_arguments(command: click.Command, arguments: list[str]) -> list[str]:
    """The words after the command's name, with the home folder, variables, and globs where a path is expected."""
    options = {flag: one for one in command.params if isinstance(one, click.Option) for flag in one.opts}
    positions = (one for one in command.params if isinstance(one, click.Argument))
    words, expanded = iter(arguments), list[str]()
    for word in words:
        flag, equals, attached = word.partition("=")
        option = options.get(flag)
        if option and not option.is_flag and (value := attached if equals else next(words, None)) is not None:
            expanded += [part for match in _values(option, value) for part in (flag, match)]
        elif word.startswith("-"):
            expanded.append(word)
        else:
            expanded += _values(next(positions, None), word)
    return expanded


def _values(parameter: click.Parameter | None, word: str) -> list[str]:
    word = os.path.expandvars(os.path.expanduser(word))  # noqa: PTH111 (never raises)
    if parameter is None or parameter.nargs != 1 or not takes_path(parameter) or os.path.lexists(word):
        return [word]
    # Brackets are common in the names of folders, so they are first taken as written.
    found = glob.glob(word.replace("[", "[[]"), recursive=True) or glob.glob(word, recursive=True)  # noqa: PTH207
    matches = sorted(match for match in found if not Path(match).name.startswith("~$"))  # Excel's lock files
    if len(matches) > 1 and not parameter.multiple:
        raise click.UsageError(f"{word} matches {first_few(matches, 3)}. Give one of them.")
    return matches or [word]
