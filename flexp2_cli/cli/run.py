"""`flexp2 run`"""

from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.config import config_option
from flexp2_cli.cli.console import say_unexplained, warn_briefly
from flexp2_cli.cli.fit_options import fit_options, fit_settings
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.input_options import input_options
from flexp2_cli.cli.output_options import (
    identify_settings,
    library_options,
    output_options,
    output_settings,
    plot_grades_option,
)
from flexp2_cli.cli.quantify_options import quantify_options, quantify_settings, show_quantification
from flexp2_cli.cli.study_options import console_of, finish, folder_option, reading_of, show_flags, survey_options


@click.command(cls=Grouped)
@folder_option
@click.option(
    "--intervals",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="Fit these intervals (start, end, and optionally rank and name) instead of proposing some.",
)
@config_option
@input_options
@survey_options
@fit_options
@click.option("--scheduler", metavar="ADDRESS", help="Fit on the Dask cluster at this address, as in tcp://HOST:8786.")
@library_options
@quantify_options
@click.option("--targets-only", is_flag=True, help="Fit only what the rows of --compounds need.")
@output_options
@plot_grades_option
def run(output: Path, **params: Any) -> None:
    """Resolve a whole study into one peak table.

    Repeating the command resumes it. With more runs, it measures those and adds what is new in them. --force learns
    the compounds afresh; those that it finds again keep their ids.
    """
    from flexp2_cli.identify.naming import load_references
    from flexp2_cli.outputs.common.names import naming_warnings
    from flexp2_cli.study.run.pipeline import Study, resolve_study
    from flexp2_cli.study.shared.folder import working_in

    fit, search = fit_settings(params), identify_settings(params)
    with working_in(output, "run", params["force"]) as folder:
        reading, references = reading_of(params), load_references(search)
        choices = (
            params["intervals"],
            params["scheduler"],
            params["force"],
            params["targets_only"],
            params["noise_levels"],
        )
        study = Study(reading, fit, output_settings(params), references, quantify_settings(params), *choices)
        table = resolve_study(study, folder, console_of(params))
    warn_briefly([*naming_warnings(table), *table.warnings])
    show_flags(table, table.samples)
    say_unexplained(table)
    if table.quantification and table.settings.get("quantified_by_run"):
        show_quantification(table.quantification)
    summary = folder.summary
    grades = ", ".join(f"{count} {grade}" for grade, count in summary["grades"].items())
    finish(
        f"{len(table.ids)} compounds ({grades}) in {len(table.samples)} samples.\n"
        f"{summary['intervals']} intervals: {summary['intervals_fitted']} fitted, "
        f"{summary['intervals_reused']} up to date, {summary['intervals_failed']} failed.\n"
        f"Table: {output / 'peaks.csv'}\nReport: {output / 'report.html'}",
        [failure for failure in summary["failures"] if failure not in summary["failed_checks"]],
        summary["failed_checks"],
    )
