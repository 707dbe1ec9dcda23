"""`flexp2 simulate`"""

import math
from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.console import say
from flexp2_cli.cli.option_parts import together
from flexp2_cli.cli.output_options import force_option, quiet_option
from flexp2_cli.simulate.settings import SimulationSettings

_SETTINGS: dict[str, tuple[click.ParamType, str]] = {
    "seed": (click.IntRange(0), "The same seed gives the same study."),
    "samples": (click.IntRange(1, 10_000), "Number of runs."),
    "compounds": (click.IntRange(1, 2_000), "Number of compounds."),
    "cluster_size": (
        click.IntRange(1),
        "Spread the compounds over a whole run, with up to this many overlapping. Without it, all share one interval.",
    ),
    "resolution": (click.FloatRange(0, 10), "Of neighbouring peaks; 1.5 is baseline separation."),
    "size_ratio": (click.FloatRange(1, 1e6), "The largest compound's area over the smallest's."),
    "likeness": (click.FloatRange(0, 0.9999), "The least cosine between the spectra of neighbours."),
    "absent_share": (click.FloatRange(0, 1), "The chance that a sample lacks a compound."),
    "drift": (click.FloatRange(0, 100), "Typical shift of a whole sample, in scans."),
    "jitter": (click.FloatRange(0, 100), "Typical further shift of each peak, in scans."),
    "tailing": (click.FloatRange(0, 5), "The tail's time constant over the peak's sigma."),
    "overload": (click.FloatRange(0, 20), "Fronting of the largest peaks; 3 is strong."),
    "skew": (click.FloatRange(-1, 1), "Scans by which the highest m/z is read after the lowest."),
    "saturation": (click.FloatRange(0, 0.99), "The share of the tallest signal that the detector cuts off."),
    "height": (click.FloatRange(1, 1e9), "Counts over all m/z at the largest compound's apex."),
    "noise": (click.FloatRange(0, 1e6), "Standard deviation of the detector noise, in counts."),
    "batches": (
        click.IntRange(0, 1000),
        "Write this many batches of --samples each, with blanks, standards, QCs, checks, drift and their sheets.",
    ),
    "standards": (click.IntRange(0, 20), "With --batches: the levels of the standards. 0 leaves only samples and QCs."),
    "sensitivity_loss": (click.FloatRange(0, 0.95), "With --batches: the share that is lost by the end of each."),
    "loss_spread": (click.FloatRange(0, 1), "With --batches: 0 gives all compounds that loss, and 1 each its own."),
}


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


@click.command()
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Folder to write.")
@click.option(
    "--format",
    "run_format",
    type=click.Choice(["andi", "csv", "both"]),
    default="andi",
    help="With both, the CSV copies go into DIR/csv.",
)
@together(
    [
        click.option(_flag(name), type=kind, default=getattr(SimulationSettings, name), help=text)
        for name, (kind, text) in _SETTINGS.items()
    ]
)
@force_option
@quiet_option
def simulate(output: Path, run_format: str, force: bool, quiet: bool, **chosen: Any) -> None:
    """Write a simulated study with its true answers."""
    from flexp2_cli.outputs.simulated_study import check_no_simulation, write_simulation
    from flexp2_cli.simulate.study import simulate_study

    changed = {name: chosen[name] for name in _SETTINGS if chosen[name] != getattr(SimulationSettings, name)}
    for name, value in changed.items():
        if isinstance(value, float) and math.isnan(value):
            raise click.UsageError(f"{_flag(name)} must be a number.")
    check_no_simulation(output, force, with_sheets=bool(chosen["batches"]))
    study = simulate_study(SimulationSettings(**chosen))
    folder = _quoted(output)
    options = [f"{_flag(name)} {value}" for name, value in changed.items()]
    command = " ".join([f"flexp2 simulate -o {folder} --format {run_format}", *options])
    fit_command = "flexp2 fit {} --interval {:.3f}:{:.3f} -o out".format(folder, *study.intervals[0])
    if study.design:
        sheets = ("samples", "compounds") if chosen["standards"] else ("samples",)
        fit_command = " ".join(
            [f"flexp2 run {folder} -o study", *(f"--{one} {_quoted(output / f'{one}.csv')}" for one in sheets)]
        )
    write_simulation(study, output, run_format, command, fit_command)
    say(f"Wrote {len(study.samples)} simulated runs to {output}, and their true answers to {output / 'truth'}.")
    say(f"Try: {fit_command}")
