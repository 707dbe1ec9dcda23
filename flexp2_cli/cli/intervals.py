"""`flexp2 intervals`"""

from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.console import warn
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.input_options import input_options
from flexp2_cli.cli.option_parts import jobs_option
from flexp2_cli.cli.output_options import force_option, plot_format_option, quiet_option
from flexp2_cli.cli.study_options import console_of, finish, reading_of, survey_options
from flexp2_cli.errors import Flexp2Error


@click.command(cls=Grouped)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), metavar="FILE.csv", required=True, help="The table to write."
)
@input_options
@survey_options
@jobs_option
@click.option("--no-plots", is_flag=True, help="Write no plot beside the table.")
@plot_format_option
@force_option
@quiet_option
def intervals(output: Path, **params: Any) -> None:
    """Propose the intervals of a study, as a table to edit and give to `flexp2 run --intervals`."""
    from flexp2_cli.outputs.results import check_destination
    from flexp2_cli.outputs.tables.intervals import write_intervals
    from flexp2_cli.study.run.pipeline import survey_only
    from flexp2_cli.study.shared.samples import run_warnings

    reading = reading_of(params)
    if output.is_dir() or output.suffix.lower() in (".png", ".svg", ".pdf", ".xlsx"):
        raise Flexp2Error(f"{output} cannot be the table of intervals. Give -o a file name such as intervals.csv.")
    plot = None if params["no_plots"] else output.with_suffix(f".{params['plot_format']}")
    if output.exists() and any(output.samefile(file.path) for file in reading.inputs.files):
        raise Flexp2Error(f"{output} is one of the runs. Choose another file with -o.")
    for path in (output, plot):
        if path and path.exists() and not params["force"]:
            raise Flexp2Error(f"{path} already exists. Add --force to replace it, or choose another with -o.")
    check_destination(output.parent, force=True)
    for warning in reading.inputs.warnings:
        warn(warning)
    survey, proposed, chromatogram, skipped = survey_only(reading, console_of(params))
    for warning in run_warnings(survey.samples, survey.usual_span):
        warn(warning)
    write_intervals(proposed, output)
    if plot:
        from flexp2_cli.outputs.plots.intervals import plot_intervals

        plot_intervals(*chromatogram, survey.elutions.times / 60, proposed, plot)
    written = f"{output} and {plot}" if plot else output
    finish(f"{len(proposed)} intervals around {len(survey.elutions.times)} peaks: {written}", skipped)
