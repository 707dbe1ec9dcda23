"""What the terminal shows: results on standard output, progress and warnings on standard error."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from flexp2_cli.wording import first_few

if TYPE_CHECKING:
    from flexp2_cli.records.model import Model
    from flexp2_cli.records.peak_table import PeakTable

_LISTED_SAMPLES = 8
_LISTED_WARNINGS = 10


def warn(message: str) -> None:
    """Shown even with --quiet."""
    click.echo(f"{click.style('Warning:', fg='yellow')} {_printable(message)}", file=sys.stderr)


def warn_briefly(messages: Sequence[str], kind: str = "warnings", where: str = "report.html") -> None:
    """The first few of a list that is stored in full."""
    shown = messages if len(messages) <= _LISTED_WARNINGS + 1 else messages[:_LISTED_WARNINGS]
    for message in shown:
        warn(message)
    if more := len(messages) - len(shown):
        warn(f"{more} more {kind}; {where} lists them all.")


def note(message: str) -> None:
    """A line of progress."""
    if not _quiet():
        click.echo(_printable(message), file=sys.stderr)


def say(message: str) -> None:
    """A line of the result."""
    if not _quiet():
        click.echo(_printable(message))


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`. A terminal gets a bar with the time remaining; a log gets one line."""
    if _quiet() or not sys.stderr.isatty():
        note(description)
        yield lambda steps=1: None
        return
    from rich import progress as bars
    from rich.console import Console

    counters = (bars.MofNCompleteColumn(), bars.TimeRemainingColumn()) if total else (bars.TimeElapsedColumn(),)
    label = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(label, bars.BarColumn(), *counters, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps=1: bar.advance(task, steps)
        bar.update(task, total=total or 1, completed=total or 1)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> None:
    """`align` holds `<` or `>` for each column. A column with nothing in it is left out."""
    columns = [
        (side, max(map(len, cells)), cells)
        for side, *cells in zip(align, headings, *rows, strict=True)
        if any(cells[1:])
    ]
    for line in range(len(rows) + 1 if rows else 0):
        say("  ".join(f"{cells[line]:{side}{width}}" for side, width, cells in columns).rstrip())


def print_model_table(model: "Model") -> None:
    from flexp2_cli.outputs.common.components import signal_shares
    from flexp2_cli.outputs.common.compounds import compounds_of
    from flexp2_cli.outputs.common.names import naming_warnings

    components = compounds_of(model).rows
    rows = [
        (
            *(row.id, number(row.retention_time, ".3f"), row.main_ions, f"{share:.1%}", row.kind, row.grade),
            *(number(row.signal_to_noise, ".0f") if row.grade else "", row.name, number(row.match, ".0f")),
        )
        for row, share in zip(components, signal_shares(model), strict=True)
    ]
    headings = ("Component", "RT (min)", "Main ions", "Share", "Kind", "Grade", "S/N", "Name", "Match")
    print_table(headings, rows, "<><><<><>")
    if not any(row.is_compound for row in components):
        say("No compound was found in this interval.")
    for doubt in naming_warnings(model):
        warn(doubt)
    say(f"\nExplained variance: {model.diagnostics.explained_variance:.3%} with rank {len(components)}")
    for row in components:
        if row.grade and row.grade != "good":
            say(f"{row.id} is {row.grade}: {row.reason}")
    poor = [sample for sample, flag in zip(model.samples, model.diagnostics.poor_fit, strict=True) if flag]
    if poor:
        say(f"Samples that fit badly: {first_few(poor, _LISTED_SAMPLES)}")
    say_unexplained(model)


def say_unexplained(result: "Model | PeakTable") -> None:
    from flexp2_cli.outputs.common.unexplained import unexplained_line

    if line := unexplained_line(result):
        say(line)


def number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else ""


def _quiet() -> bool:
    context = click.get_current_context(silent=True)
    return bool(context and context.params.get("quiet"))


def _printable(text: str) -> str:
    """Names from files must not send control codes to the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
