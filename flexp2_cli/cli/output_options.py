"""The options that say what is written, and how compounds are named."""

from collections.abc import Mapping
from typing import Any

import click

from flexp2_cli.cli.option_parts import Decorator, NumberRange, together
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.grades import GRADES, chosen_grades
from flexp2_cli.records.settings import FAME_SCALES, MATCH_FACTORS, PLOT_FORMATS, IdentifySettings, OutputSettings

plot_format_option = click.option(
    "--plot-format",
    type=click.Choice(PLOT_FORMATS, case_sensitive=False),
    default=OutputSettings.plot_format,
    help="File type of the plots.",
)
samples_as_rows_option = click.option(
    "--samples-as-rows", is_flag=True, help="Also write areas_by_sample.csv, for statistics software."
)


def _grades(ctx: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    try:
        return chosen_grades(given or GRADES)
    except Flexp2Error:
        raise click.BadParameter(f"choose among {', '.join(GRADES)}, as in good,doubtful.") from None


def grades_option(purpose: str) -> Decorator:
    text = f"{purpose}, as in good,doubtful. Targets and accepted rows always stay.  [default: all]"
    return click.option("--grades", multiple=True, metavar="LIST", callback=_grades, help=text)


plot_grades_option = grades_option("In a study's plot, mark only these grades")
force_option = click.option("--force", is_flag=True, help="Replace an existing result.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")

output_options = together(
    [
        click.option("--no-plots", is_flag=True, help="Write no image files."),
        plot_format_option,
        samples_as_rows_option,
        force_option,
        quiet_option,
    ]
)

library_options = together(
    [
        click.option(
            "--library",
            multiple=True,
            metavar="FILE.msp",
            help="Name the compounds from this MSP library. Repeat it for several.",
        ),
        click.option(
            "--alkanes", metavar="FILE", help="For retention indices: a run of n-alkanes, or a table of times."
        ),
        click.option("--fames", metavar="FILE", help="The same with fatty acid methyl esters, for FAME indices."),
        click.option(
            "--fame-scale",
            type=click.Choice(FAME_SCALES),
            default=IdentifySettings.fame_scale,
            help="800 for C8, or Fiehn's 262320. auto follows the table of FAMEs or the libraries.",
        ),
        click.option(
            "--ri-window",
            type=NumberRange(0, min_open=True),
            help="Drop hits whose retention index is further off than this. Needs --alkanes or --fames.",
        ),
        click.option(
            "--min-match",
            type=NumberRange(0, 1000),
            default=IdentifySettings.min_match,
            help="A compound whose best match is lower stays unknown.",
        ),
        click.option(
            "--hits", type=click.IntRange(1, 100), default=IdentifySettings.hits, help="Hits kept per compound."
        ),
        click.option(
            "--match-factor",
            type=click.Choice(MATCH_FACTORS),
            default=IdentifySettings.match_factor,
            help="The score that ranks the hits.",
        ),
    ]
)


def output_settings(params: Mapping[str, Any]) -> OutputSettings:
    grades = params.get("grades", GRADES)  # `fit` draws every component
    return OutputSettings(not params["no_plots"], params["plot_format"], params["samples_as_rows"], grades)


def identify_settings(params: Mapping[str, Any]) -> IdentifySettings:
    if params["ri_window"] is not None and not (params["alkanes"] or params["fames"]):
        raise click.UsageError("--ri-window needs --alkanes or --fames, which give the retention indices.")
    return IdentifySettings(
        libraries=tuple(params["library"]),
        alkanes=params["alkanes"],
        hits=params["hits"],
        min_match=params["min_match"],
        match_factor=params["match_factor"],
        ri_window=params["ri_window"],
        fames=params["fames"],
        fame_scale=params["fame_scale"],
    )
