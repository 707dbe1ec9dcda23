"""`flexp2 quantify`"""

from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.config import config_option
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.output_options import quiet_option
from flexp2_cli.cli.quantify_options import quantify_options, quantify_settings, show_quantification
from flexp2_cli.cli.study_options import console_of, finish


@click.command(cls=Grouped)
@click.argument("result", type=click.Path(path_type=Path))
@quantify_options
@click.option("--library", multiple=True, metavar="FILE.msp", help="Holds the spectra of new targets.")
@config_option
@quiet_option
def quantify(result: Path, **params: Any) -> None:
    """Turn the areas of RESULT into concentrations, and judge its peaks by the blanks and QCs.

    Writes concentrations.csv, calibration.csv, quality.csv and corrected.csv, and updates the workbook and the
    report. The exit code is 3 if a calibration or a check fails.
    """
    if not (params["samples"] or params["compounds"]):
        raise click.UsageError(
            "Give --samples SHEET, --compounds or both. `flexp2 inspect RUNS --write-sheet samples.csv` starts a sheet."
        )

    from flexp2_cli.outputs.results import result_folder
    from flexp2_cli.study.amend.updates import quantify_result

    found = quantify_result(result, quantify_settings(params), console_of(params), params["library"]).quantification
    assert found is not None
    show_quantification(found)
    table = "concentrations.csv" if found.curves else "corrected.csv"
    finish(
        f"Table: {result_folder(result) / table}\nReport: {result_folder(result) / 'report.html'}", (), found.failures
    )
