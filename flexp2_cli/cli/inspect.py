"""`flexp2 inspect`: say what the files hold."""

import json
import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexp2_cli.cli import console
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.input_options import (
    INTERVAL,
    MZ_LIST,
    list_masses,
    mass_correction_option,
    read_options,
    read_settings,
)
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.settings import BinSettings, ReadSettings

if TYPE_CHECKING:
    from flexp2_cli.readers.runs.discover import Inputs
    from flexp2_cli.records.inspection import Inspection

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_IONS = 12
_SOME_FAILED = 3


@click.command(cls=Grouped)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, one object per sample.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Overlay the chromatograms in this file.")
@click.option("--ion", type=MZ_LIST, multiple=True, help="Also plot these m/z, such as 88,101.")
@click.option("--interval", type=INTERVAL, help="Plot only this stretch, in minutes.")
@click.option(
    "--write-sheet",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write a sample sheet to fill in for `quantify`, as .csv or .xlsx.",
)
@click.option("--samples", metavar="FILE", help="A sample sheet, so that its blanks and standards are not called odd.")
@read_options
@mass_correction_option
def inspect(inputs: tuple[str, ...], as_json: bool, plot: Path | None, **params: Any) -> None:
    """Say what the files hold, and warn of gaps, saturation and runs unlike the others.

    INPUT is a file, a folder of runs or a glob. The plot is PNG, SVG or PDF, by its extension.
    """
    from flexp2_cli.readers.runs.discover import find_inputs

    ions, interval = list_masses(params["ion"], 1), params["interval"]
    _check_plot_options(plot, ions, interval)
    found = find_inputs(inputs)
    for line in found.skipped:
        console.note(f"Skipped {line}")
    bins = BinSettings(correct_masses=not params["no_mass_correction"])
    unlike = _meant_to_differ(found, params["samples"])
    runs, failures = _inspect_all(found, read_settings(params), bins, ions, unlike)
    if sheet := params["write_sheet"]:
        from flexp2_cli.outputs.tables.blank_sheet import write_blank_sheet
        from flexp2_cli.readers.runs.labels import read_label

        labels = {run.header.sample: read_label(run.header.path, run.header.format) for run in runs}
        write_blank_sheet({file.sample: labels.get(file.sample, "") for file in found.files}, sheet)
        console.note(f"Wrote {sheet}. Fill in each run's type: sample, blank, standard, check or qc.")
    if plot:
        _plot(runs, ions, interval, plot)
    if as_json:
        click.echo(json.dumps([_as_json(run, found.warnings) for run in runs], indent=2))
    else:
        _print_table(runs)
    _print_warnings(runs, (*found.warnings, *failures))
    if failures:
        console.warn(f"{len(failures)} of {len(found.files)} files could not be read.")
        click.get_current_context().exit(_SOME_FAILED)


def _check_plot_options(plot: Path | None, ions: Sequence[float], interval: tuple[float, float] | None) -> None:
    if plot is None and (ions or interval):
        raise click.UsageError("--ion and --interval shape the plot; add --plot FILE.png.")
    if plot and plot.suffix not in _PLOT_SUFFIXES:
        raise click.BadParameter("its name must end in .png, .svg or .pdf.", param_hint="--plot")
    if len(ions) > _MAX_IONS:
        raise click.BadParameter(f"at most {_MAX_IONS} ions fit in a plot.", param_hint="--ion")


def _meant_to_differ(found: "Inputs", sheet: str | None) -> set[str]:
    if not sheet:
        return set()
    from flexp2_cli.readers.tables.run_names import RunNames
    from flexp2_cli.readers.tables.sample_sheet import read_sheet

    names = RunNames([file.sample for file in found.files], [str(file.path) for file in found.files])
    return {run.sample for run in read_sheet(Path(sheet), names).injections if run.type not in ("sample", "qc")}


def _inspect_all(
    found: "Inputs", settings: ReadSettings, bins: BinSettings, ions: Sequence[float], unlike: set[str]
) -> tuple[list["Inspection"], list[str]]:
    from flexp2_cli.prepare.inspection import compare_runs, inspect_run
    from flexp2_cli.readers.runs.load import read_run

    runs, failures = [], []
    # In a log, a line of progress would only stand in front of the answer.
    with console.progress("Reading", len(found.files)) if sys.stderr.isatty() else nullcontext(lambda: None) as advance:
        for file in found.files:
            try:
                runs.append(inspect_run(read_run(file, settings), ions, bins))
            except Flexp2Error as error:
                failures.append(str(error))
            advance()
    if not runs:
        raise Flexp2Error("\n".join(failures))
    return compare_runs(runs, unlike), failures


def _plot(
    runs: Sequence["Inspection"], ions: Sequence[float], interval: tuple[float, float] | None, path: Path
) -> None:
    from flexp2_cli.outputs.plots.chromatograms import plot_chromatograms

    first, last = min(run.times[0] for run in runs) / 60, max(run.times[-1] for run in runs) / 60
    if interval and not max(interval[0], first) < min(interval[1], last):
        raise Flexp2Error(
            f"The interval {interval[0]:g}:{interval[1]:g} min is reversed or lies outside the runs. "
            f"Choose one within {first:.3f}:{last:.3f} min."
        )
    plot_chromatograms(runs, ions, interval, path)


def _as_json(run: "Inspection", shared_warnings: Sequence[str]) -> dict[str, Any]:
    path = str(run.header.path)
    return {
        "sample": run.header.sample,
        "path": path,
        "format": run.header.format,
        "scans": len(run.times),
        "first_min": round(run.times[0] / 60, 8),
        "last_min": round(run.times[-1] / 60, 8),
        "mz_min": round(run.mz_range[0], 4),
        "mz_max": round(run.mz_range[1], 4),
        "mass_scale": asdict(run.header.mass_scale),
        "total_counts": run.total_counts,
        "scan_interval_s": round(run.scan_interval, 6) if math.isfinite(run.scan_interval) else None,
        "warnings": [*run.warnings, *(line for line in shared_warnings if f" {path} " in f" {line}")],
    }


def _print_table(runs: Sequence["Inspection"]) -> None:
    rows = [
        (
            *(run.header.sample, run.header.format, str(len(run.times))),
            *(f"{run.times[0] / 60:.3f}", f"{run.times[-1] / 60:.3f}", console.number(run.scan_interval, ".3f")),
            *("{:.1f}-{:.1f}".format(*run.mz_range), _mass_error(run)),
            *(f"{run.total_counts:.3e}", str(len(run.warnings) or "")),
        )
        for run in runs
    ]
    times = ("From (min)", "To (min)", "Step (s)")
    headings = ("Sample", "Format", "Scans", *times, "m/z", "Mass error", "Counts", "Warnings")
    console.print_table(headings, rows, "<<>>>>><>>")


def _mass_error(run: "Inspection") -> str:
    """At both ends of the run's m/z range."""
    scale = run.header.mass_scale
    if not (scale.offset or scale.slope):
        return ""
    low, high = map(scale.error_at, run.mz_range)
    return f"{low:+.2f} to {high:+.2f}" + ", corrected" * scale.corrected


def _print_warnings(runs: Sequence["Inspection"], others: Sequence[str]) -> None:
    from flexp2_cli.prepare.windows import group_warnings

    for line in (*group_warnings([(run.header.sample, note) for run in runs for note in run.warnings]), *others):
        console.warn(line)
