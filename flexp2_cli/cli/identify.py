"""`flexp2 identify`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexp2_cli.cli.console import number, print_table, progress, say, warn
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.output_options import identify_settings, library_options, quiet_option

if TYPE_CHECKING:
    from flexp2_cli.outputs.common.compounds import Compounds

_LISTED_COMPOUNDS = 20


@click.command(cls=Grouped)
@click.argument("result", type=click.Path(path_type=Path))
@library_options
@quiet_option
def identify(result: Path, **params: Any) -> None:
    """Name the compounds of RESULT from MSP libraries.

    Writes matches.csv, and updates the tables, plots and report. Earlier names are replaced.
    """
    settings = identify_settings(params)
    if not settings.libraries and not settings.alkanes and not settings.fames:
        raise click.UsageError("Give --library FILE.msp, or --alkanes or --fames FILE for retention indices alone.")

    from flexp2_cli.identify.naming import load_references
    from flexp2_cli.outputs.common.compounds import compounds_of
    from flexp2_cli.outputs.common.names import naming_warnings
    from flexp2_cli.outputs.results import result_folder
    from flexp2_cli.study.amend.updates import identify_result

    folder = result_folder(result)
    with progress("Reading the libraries"):
        references = load_references(settings)
    for warning in references.warnings:
        warn(warning)
    with progress(f"Searching {sum(len(library.names) for library in references.libraries):,} spectra"):
        named = identify_result(folder, references)
    for warning in naming_warnings(named):
        warn(warning)
    _print_names(compounds_of(named), folder)


def _print_names(compounds: "Compounds", folder: Path) -> None:
    import numpy as np

    searched = [row for row in compounds.rows if row.is_compound]
    areas = dict(zip((row.id for row in compounds.rows), np.nansum(compounds.areas, 0).tolist(), strict=True))
    listed = {row.id for row in sorted(searched, key=lambda row: (not row.name, -areas[row.id]))[:_LISTED_COMPOUNDS]}
    rows = [
        (
            *(row.id, number(row.retention_time, ".3f"), number(row.retention_index, ".0f")),
            *("" if row.kind == "peak" else row.kind, row.grade, number(row.match, ".0f"), row.name or "(unknown)"),
        )
        for row in searched
        if row.id in listed
    ]
    print_table(("Peak", "RT (min)", "RI", "Kind", "Grade", "Match", "Name"), rows, "<>><<><")
    if more := len(searched) - len(listed):
        say(f"These are the largest, with named ones preferred. peaks.csv has {more} more.")
    named = sum(bool(row.name) for row in searched)
    say(f"\nNamed {named} of {len(searched)} compounds. The hits are in {folder / 'matches.csv'}")
