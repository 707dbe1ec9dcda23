"""`flexp2 report`"""

from pathlib import Path

import click

from flexp2_cli.cli.console import say, warn
from flexp2_cli.cli.output_options import plot_format_option, plot_grades_option, quiet_option, samples_as_rows_option
from flexp2_cli.records.settings import OutputSettings


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@plot_format_option
@plot_grades_option
@samples_as_rows_option
@quiet_option
def report(result: Path, plot_format: str, grades: tuple[str, ...], samples_as_rows: bool, quiet: bool) -> None:
    """Draw the plots and report.html of RESULT again, from its HDF5 files alone.

    RESULT is a folder written by fit, run or apply, or one of a study's intervals/* folders. Missing tables are
    written too; those that are there are left alone.
    """
    from flexp2_cli.outputs.common.lock import locked
    from flexp2_cli.outputs.results import read_result, redraw_result, result_folder
    from flexp2_cli.records.model import Model

    folder = result_folder(result)
    settings = OutputSettings(plot_format=plot_format, samples_as_rows=samples_as_rows, grades=grades)
    with locked(folder):
        written = redraw_result(stored := read_result(folder), folder, settings)
    if isinstance(stored, Model) and grades != OutputSettings.grades:
        warn("--grades is for the plot of a study. The plots of one interval show every component of its fit.")
    say(f"Wrote {', '.join(written)} in {folder}")
