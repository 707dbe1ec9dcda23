"""`flexp2 export`"""

from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.console import say, warn
from flexp2_cli.cli.output_options import grades_option, quiet_option


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["mztab", "gnps", "metaboanalyst"], case_sensitive=False),
    required=True,
    help="mzTab-M 2.0; spectra and areas for GNPS; or a table for MetaboAnalyst.",
)
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="DIR", required=True, help="Folder to write.")
@click.option("--raw", is_flag=True, help="Export the areas as resolved, even where `quantify` has corrected them.")
@click.option("--only-kept", is_flag=True, help="Leave out the peaks that fail the blanks or the QCs.")
@grades_option("Export only the compounds of these grades")
@click.option(
    "--polarity",
    type=click.Choice(["positive", "negative"], case_sensitive=False),
    help="Of the scans, for mzTab.  [default: what the runs' files say]",
)
@click.option("--force", is_flag=True, help="Replace an earlier export.")
@quiet_option
def export(result: Path, format_name: str, output: Path, **params: Any) -> None:
    """Write the compounds of RESULT for another program, with the groups and corrected areas of `quantify`."""
    from flexp2_cli.outputs.exports import export_features
    from flexp2_cli.outputs.exports.features import features_of
    from flexp2_cli.outputs.results import read_result, result_folder

    stored, folder = read_result(result), result_folder(result)
    features = features_of(
        stored, folder, params["raw"], params["only_kept"], params["polarity"] or "", params["grades"]
    )
    done = export_features(features, format_name, output, params["force"])
    for warning in done.warnings:
        warn(warning)
    areas, left_out = "corrected" if features.is_corrected else "raw", len(features.runs) - len(done.features.runs)
    if left_out:
        say(f"{left_out} standards and checks are left out.")
    say(f"{len(features.rows)} compounds in {len(done.features.runs)} samples, with {areas} areas:")
    say("\n".join(map(str, done.paths)))
