"""The `flexp2` command: loads the one subcommand asked for, and turns errors into exit codes."""

import atexit
import gc
import importlib
import sys
from typing import Any

import click

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.version import __version__

COMMANDS = {
    "inspect": "Say what the files hold.",
    "fit": "Resolve one retention-time interval.",
    "intervals": "Propose the intervals of a study.",
    "run": "Resolve a whole study into one peak table.",
    "identify": "Name the compounds from MSP libraries.",
    "apply": "Quantify new runs with a stored result.",
    "report": "Draw the plots and the report again.",
    "simulate": "Write a simulated study with its true answers.",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"flexp2_cli.cli.{cmd_name}"), cmd_name)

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
                "Out of memory. Use a shorter interval, fewer samples or fewer --jobs."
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
    # Importing Numba makes a great many objects that live to the end; searching them for garbage is slow.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    flexp2(prog_name="flexp2")
