"""`flexp2 fit`"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexp2_cli.cli.console import note, print_model_table, progress, warn
from flexp2_cli.cli.fit_options import fit_options, fit_settings
from flexp2_cli.cli.help_groups import Grouped
from flexp2_cli.cli.input_options import INTERVAL, bin_settings, input_options, read_settings
from flexp2_cli.cli.output_options import identify_settings, library_options, output_options, output_settings
from flexp2_cli.cli.study_options import find_runs, folder_option, jobs_of

if TYPE_CHECKING:
    from flexp2_cli.records.model import Model


@click.command(cls=Grouped)
@click.option("--interval", type=INTERVAL, required=True, help="Minutes, as in 13.5:13.72, or with a unit: 810s:823s.")
@folder_option
@fit_options
@input_options
@library_options
@click.option("--compounds", metavar="FILE", help="Known compounds. Those within the interval are fitted by name.")
@output_options
def fit(interval: tuple[float, float], output: Path, **params: Any) -> None:
    """Resolve one retention-time interval.

    INPUT is a run, a folder of runs or a glob. Each file is one sample.
    """
    from flexp2_cli.outputs.common.lock import locked
    from flexp2_cli.outputs.results import check_destination, write_fit_result
    from flexp2_cli.study.fit.assistants import Assistants

    check_destination(output, params["force"])
    writing = output_settings(params)
    with locked(output), Assistants(jobs_of(params), writing.plots) as assistants:
        model = _fitted(interval, params, assistants.help_compiling)
        with progress(f"Writing {output}"):
            write_fit_result(model, output, writing, assistants.draw)
    print_model_table(model)


def _fitted(interval: tuple[float, float], params: Mapping[str, Any], on_compiling: Callable[[], None]) -> "Model":
    from flexp2_cli.identify.naming import load_references, name_compounds
    from flexp2_cli.readers.runs.load import read_runs
    from flexp2_cli.study.fit.interval import cut_interval, fit_interval
    from flexp2_cli.study.fit.targets import targets_in

    settings, reading, binning = fit_settings(params), read_settings(params), bin_settings(params)
    references, inputs = load_references(identify_settings(params)), find_runs(params)
    targets = targets_in(interval, params["compounds"], references)
    notes = (*references.warnings, *inputs.warnings, *targets.request.warnings)
    for warning in notes:
        warn(warning)
    with progress(f"Reading {len(inputs.files)} runs"):
        runs, fingerprints = read_runs(inputs.files, reading, (60 * interval[0], 60 * interval[1]))
        slices = cut_interval(runs, interval, settings, binning)

    from flexp2_cli.kernel_cache import cache_warnings
    from flexp2_cli.resolve.warmup import announcing_compilation

    def announce(message: str) -> None:
        note(message)
        on_compiling()

    with progress(f"Fitting {settings.starts} starts"), announcing_compilation(announce):
        model = fit_interval(runs, slices, settings, binning, jobs_of(params), targets.sought)
    for warning in (*cache_warnings(), *model.warnings):
        warn(warning)
    stored = model.settings | {"read": asdict(reading)}
    model = replace(model, inputs=fingerprints, settings=stored, warnings=(*notes, *model.warnings))
    return targets.with_responses(name_compounds(model, references))
