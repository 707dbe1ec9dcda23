"""The options and the messages that `intervals`, `run` and `apply` share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexp2_cli.cli.console import note, progress, say, warn, warn_briefly
from flexp2_cli.cli.input_options import bin_settings, read_settings
from flexp2_cli.cli.option_parts import NumberRange, together
from flexp2_cli.records.settings import SurveySettings

if TYPE_CHECKING:
    from flexp2_cli.readers.runs.discover import Inputs
    from flexp2_cli.records.peak_table import PeakTable
    from flexp2_cli.study.run.pipeline import Reading
    from flexp2_cli.study.shared.samples import Console

folder_option = click.option(
    "-o", "--output", type=click.Path(path_type=Path), metavar="DIR", required=True, help="The folder for the result."
)
survey_options = together(
    [
        click.option(
            "--max-drift",
            type=NumberRange(0, 600),
            default=SurveySettings.max_drift,
            metavar="SECONDS",
            help="How far a run's retention times may stray from the others'. 0 moves no window.",
        ),
        click.option(
            "--min-signal",
            type=NumberRange(1),
            default=SurveySettings.min_signal,
            metavar="S/N",
            help="The signal-to-noise ratio, over all its ions, at which a compound gets an interval.",
        ),
        click.option(
            "--from", type=NumberRange(0), metavar="MINUTES", help="Leave out the compounds that elute earlier."
        ),
        click.option("--to", type=NumberRange(0), metavar="MINUTES", help="Leave out those that elute later."),
        click.option("--skip-bad", is_flag=True, help="Go on without files that cannot be read (exit code 3)."),
    ]
)


def find_runs(params: Mapping[str, Any]) -> "Inputs":
    from flexp2_cli.readers.runs.discover import find_inputs

    inputs = find_inputs(params["inputs"])
    for line in inputs.skipped:
        note(f"Skipped {line}")
    return inputs


def jobs_of(params: Mapping[str, Any]) -> int:
    from flexp2_cli.study.shared.workers import worker_count

    return worker_count(params["jobs"])


def reading_of(params: Mapping[str, Any]) -> "Reading":
    from flexp2_cli.study.run.pipeline import Reading

    survey = SurveySettings(params["max_drift"], params["min_signal"], params["from"], params["to"])
    stages = read_settings(params), bin_settings(params), survey
    return Reading(find_runs(params), *stages, params["skip_bad"], jobs_of(params))


def console_of(params: Mapping[str, Any]) -> "Console":
    from flexp2_cli.study.shared.samples import Console

    return Console(progress, None if params["quiet"] else note, warn)


def show_flags(table: "PeakTable", samples: Sequence[str]) -> None:
    flags = dict(zip(table.samples, table.sample_flags, strict=True))
    flagged = [sample for sample in samples if flags[sample]]
    warn_briefly([f"{sample}: {flags[sample]}" for sample in flagged], "samples are flagged", "summary.json")


def finish(message: str, failures: Sequence[str], failed_checks: Sequence[str] = ()) -> None:
    say(message)
    warn_briefly(failures, "failed", "summary.json")
    if failures:
        warn(f"Done, but without the {len(failures)} listed above.")
    warn_briefly(failed_checks, "calibrations or checks failed")
    if failures or failed_checks:
        raise click.exceptions.Exit(3)
