"""`flexp2 apply`"""

from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.config import config_option
from flexp2_cli.cli.console import say_unexplained, warn_briefly
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.input_options import read_options, read_settings
from flexp2_cli.cli.option_parts import NumberRange, jobs_option
from flexp2_cli.cli.output_options import force_option, quiet_option, samples_as_rows_option
from flexp2_cli.cli.quantify_options import quantify_options, quantify_settings, show_quantification
from flexp2_cli.cli.study_options import (
    console_of,
    find_runs,
    finish,
    folder_option,
    jobs_of,
    show_flags,
)
from flexp2_cli.records.settings import OutputSettings


@click.command(cls=Grouped)
@click.argument("result", type=click.Path(path_type=Path))
@folder_option
@config_option
@read_options
@quantify_options
@click.option(
    "--max-drift",
    type=NumberRange(0, 600),
    metavar="SECONDS",
    help="How far a run's times may stray from the study's, as after trimming the column.  [default: as stored]",
)
@jobs_option
@samples_as_rows_option
@click.option("--no-plots", is_flag=True, hidden=True, help="Accepted, so that scripts can treat all commands alike.")
@force_option
@quiet_option
def apply(result: Path, output: Path, **params: Any) -> None:
    """Quantify new runs with RESULT, a folder written by `fit` or `run`.

    Repeating the command adds the runs that are new or have changed to the table in DIR. If RESULT has been
    quantified, they get concentrations from its curves, unless --samples lists standards of their own.
    """
    from flexp2_cli.study.apply.pipeline import Application, extend_table
    from flexp2_cli.study.apply.stored import open_stored
    from flexp2_cli.study.shared.folder import working_in

    stored = open_stored(result, output)
    read = stored.reading_with(read_settings(params))
    writing = OutputSettings(plots=False, samples_as_rows=params["samples_as_rows"])
    quantify = quantify_settings(params)
    with working_in(output, "apply", params["force"]) as folder:
        task = Application(
            stored, find_runs(params), read, writing, quantify, jobs_of(params), params["force"], params["max_drift"]
        )
        table, added = extend_table(task, folder, console_of(params))
    warn_briefly(table.warnings)
    show_flags(table, added)
    say_unexplained(table)
    if table.quantification:
        show_quantification(table.quantification)
    size = f"{len(table.ids)} compounds in {len(table.samples)} samples"
    finish(
        f"{len(added)} runs quantified." + (f" {output / 'peaks.csv'} has {size}." if table.samples else ""),
        table.skipped,
        folder.summary["failed_checks"],
    )
