"""`flexp2 fit`"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from flexp2_cli.cli.console import note, print_model_table, progress, warn
from flexp2_cli.cli.fit_options import fit_options, fit_settings
from flexp2_cli.cli.input_options import INTERVAL, bin_settings, input_options, read_settings
from flexp2_cli.cli.output_options import identify_settings, library_options, output_options, output_settings
from flexp2_cli.cli.study_options import find_runs, folder_option, worker_count


@click.command()
@click.option("--interval", type=INTERVAL, required=True, help="Minutes, as in 13.5:13.72, or with a unit: 810s:823s.")
@folder_option
@fit_options
@input_options
@library_options
@output_options
def fit(interval: tuple[float, float], output: Path, **params: Any) -> None:
    """Resolve one retention-time interval.

    INPUT is a run, a folder of runs or a glob. Each file is one sample.
    """
    from flexp2_cli.identify.naming import load_references, name_compounds
    from flexp2_cli.outputs.results import check_destination, write_fit_result
    from flexp2_cli.prepare.mass_correction import with_mass_scales
    from flexp2_cli.prepare.windows import cut_slices
    from flexp2_cli.readers.load import read_runs

    settings, reading, binning = fit_settings(params), read_settings(params), bin_settings(params)
    search = identify_settings(params)
    check_destination(output, params["force"])
    references, inputs = load_references(search), find_runs(params)
    for warning in (*references.warnings, *inputs.warnings):
        warn(warning)
    with progress(f"Reading {len(inputs.files)} runs"):
        runs, fingerprints = read_runs(inputs.files, reading, (60 * interval[0], 60 * interval[1]))
        slices = replace(cut_slices(runs, interval, binning, settings.fewest_scans), inputs=fingerprints)

    from flexp2_cli.resolve.interval import resolve_interval
    from flexp2_cli.resolve.warmup import announcing_compilation

    with progress(f"Fitting {settings.starts} starts"), announcing_compilation(note):
        model = with_mass_scales(resolve_interval(slices, settings, worker_count(params)), slices)
    for warning in model.warnings:
        warn(warning)
    stored = model.settings | {"read": asdict(reading), "bin": asdict(binning)}
    model = name_compounds(replace(model, settings=stored, warnings=(*inputs.warnings, *model.warnings)), references)
    with progress(f"Writing {output}"):
        write_fit_result(model, output, output_settings(params))
    print_model_table(model)
