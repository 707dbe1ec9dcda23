"""`flexp2 export`"""

from pathlib import Path

import click

from flexp2_cli.cli.console import say
from flexp2_cli.cli.output_options import quiet_option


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
@click.option("--force", is_flag=True, help="Replace an earlier export.")
@quiet_option
def export(result: Path, format_name: str, output: Path, raw: bool, only_kept: bool, force: bool, quiet: bool) -> None:
    """Write the compounds of RESULT for another program, with the groups and corrected areas of `quantify`."""
    from flexp2_cli.outputs.exports import export_features
    from flexp2_cli.outputs.exports.features import features_of
    from flexp2_cli.outputs.results import read_result, result_folder

    features = features_of(read_result(result), result_folder(result), raw, only_kept)
    written = export_features(features, format_name, output, force)
    areas = "corrected" if features.is_corrected else "raw"
    say(f"{len(features.rows)} compounds in {len(features.samples)} samples, with {areas} areas:")
    say("\n".join(map(str, written)))
