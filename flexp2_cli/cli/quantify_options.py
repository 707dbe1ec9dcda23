"""The options that turn areas into concentrations, the same in `quantify`, `run` and `apply`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from flexp2_cli.cli.console import number, print_table, say, warn_briefly
from flexp2_cli.cli.option_parts import NumberRange, setting_option, together
from flexp2_cli.records.settings import CURVES, WEIGHTINGS, QuantifySettings

if TYPE_CHECKING:
    import numpy as np

    from flexp2_cli.records.quantification import Quantification

_LISTED_COMPOUNDS = 15


_setting = partial(setting_option, QuantifySettings)


quantify_options = together(
    [
        click.option("--samples", metavar="FILE", help="The sample sheet, as CSV or Excel: a row for each run."),
        click.option("--compounds", metavar="FILE", help="The compounds to quantify, and their internal standards."),
        _setting("curve", click.Choice(CURVES), "For the compounds whose row gives none. addition: standard addition."),
        _setting("weighting", click.Choice(WEIGHTINGS), "The same."),
        click.option("--pool-batches", is_flag=True, help="Fit one curve to the standards of all batches."),
        click.option(
            "--exclude-standard",
            multiple=True,
            metavar="RUN[:COMPOUND]",
            help="Leave this standard out of all curves, or out of one. Repeat it for several.",
        ),
        _setting("tolerance", NumberRange(0, 100, min_open=True), "Percent by which a standard or check may be off."),
        _setting("ion-ratio-tolerance", NumberRange(0), "Percent by which a qualifier's ratio may be off; 0: any."),
        click.option("--no-drift-correction", is_flag=True, help="Do not use the QCs to correct the areas."),
        _setting("max-blank-ratio", NumberRange(0), "Keep a peak whose median blank / median sample is at most this."),
        _setting("max-qc-rsd", NumberRange(0), "Keep a peak whose relative spread in the QCs is below this."),
        _setting("max-d-ratio", NumberRange(0), "Keep a peak whose spread in QCs / in samples is below this."),
    ]
)


def quantify_settings(params: Mapping[str, Any]) -> QuantifySettings:
    if params["exclude_standard"] and not params["samples"]:
        raise click.UsageError("--exclude-standard needs --samples, which says what the standards are.")
    special: dict[str, Any] = {
        "excluded_standards": tuple(params["exclude_standard"]),
        "remove_drift": not params["no_drift_correction"],
    }
    return QuantifySettings(**{name: (special | dict(params))[name] for name in QuantifySettings.__dataclass_fields__})


def _detected(flags: "np.ndarray") -> str:
    from flexp2_cli.records.quantification import WRONG_IDENTITY, Flag

    count = (flags & (Flag.BELOW_DETECTION | Flag.NOT_MEASURED | WRONG_IDENTITY) == 0).sum()
    return f"{count} of {len(flags)}"


def show_quantification(found: "Quantification") -> None:
    from flexp2_cli.records.differences import SIGNIFICANT

    rows = [
        (
            *(found.label(curve), target.peak, _detected(found.concentrations.flags[served, t])),
            *(curve.curve, curve.weighting, number(curve.r2, ".4f")),
            *(number(curve.lod, ".3g"), number(curve.loq, ".3g"), target.unit, curve.verdict, curve.reason),
        )
        for curve, target, t, served in found.calibrations()
    ]
    headings = ("Compound", "Peak", "Detected", "Curve", "Weights", "r2", "LOD", "LOQ", "Unit", "Verdict", "Reason")
    print_table(headings, rows[:_LISTED_COMPOUNDS], "<<><<>>><<<")
    if len(rows) > _LISTED_COMPOUNDS:
        say(f"calibration.csv has {len(rows) - _LISTED_COMPOUNDS} more.")
    if {"blank", "qc"} & {run.type for run in found.injections}:
        say(f"{found.quality.keep.sum()} of {len(found.quality.keep)} peaks pass the blanks and QCs: see quality.csv.")
    if differences := found.differences:
        differing, tested = (differences.q < SIGNIFICANT).sum(), (differences.q >= 0).sum()
        say(f"{differing} of {tested} tested peaks differ between the groups (q < {SIGNIFICANT}): see differences.csv.")
    # A doubt about the design must not drown among those about single runs.
    first = differences.warnings if differences else ()
    warn_briefly(sorted(found.warnings, key=lambda warning: warning not in first))
