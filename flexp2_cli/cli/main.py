"""The `flexp2` command: loads the one subcommand asked for, and turns errors into exit codes."""

import atexit
import gc
import importlib
import os
import signal
import sys
from typing import Any

import click

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.memory import manage_memory_lazily
from flexp2_cli.version import __version__

COMMANDS = {
    "inspect": "Say what the files hold.",
    "fit": "Resolve one retention-time interval.",
    "intervals": "Propose the intervals of a study.",
    "run": "Resolve a whole study into one peak table.",
    "identify": "Name the compounds from MSP libraries.",
    "quantify": "Turn areas into concentrations, with standards, blanks and QCs.",
    "apply": "Quantify new runs with a stored result.",
    "export": "Write mzTab-M, or the files for GNPS or MetaboAnalyst.",
    "report": "Draw the plots and the report again.",
    "simulate": "Write a simulated study with its true answers.",
}
_LESS_MEMORY = {
    "fit": "Use a shorter interval or fewer samples.",
    "run": "Use fewer --jobs, shorter intervals or fewer samples.",
    **dict.fromkeys(("intervals", "apply"), "Use fewer --jobs."),
}


def _command(name: str) -> click.Command | None:
    return getattr(importlib.import_module(f"flexp2_cli.cli.{name}"), name) if name in COMMANDS else None


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Flexp2Error as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. "
                + _LESS_MEMORY.get(str(ctx.invoked_subcommand), "Close other programs, and try again.")
            ) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="flexp2")
def flexp2() -> None:
    """Separate overlapping compounds in GC-MS data."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page cannot print every sample name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    manage_memory_lazily()
    atexit.register(gc.freeze)
    # A scheduler or a shutdown ends a job with these. Ending as Ctrl-C does leaves a true summary and no half-file.
    for name in ("SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    arguments = _as_a_shell_would(sys.argv[1:]) if os.name == "nt" else sys.argv[1:]
    flexp2(arguments, prog_name="flexp2", windows_expand_args=False)


def _as_a_shell_would(arguments: list[str]) -> list[str]:
    from flexp2_cli.cli.windows_shell import expand_arguments

    if not arguments or (command := _command(arguments[0])) is None:
        return arguments
    try:
        return [arguments[0], *expand_arguments(command, arguments[1:])]
    except click.UsageError as error:
        error.show()
        sys.exit(error.exit_code)
