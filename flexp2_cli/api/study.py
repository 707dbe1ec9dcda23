"""A whole study: resolving it, measuring new runs with it, naming its peaks and quantifying them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from flexp2_cli.api.arguments import (
    PathLike,
    folder_of,
    no_progress,
    path_of,
    paths_of,
    runs_in,
    settings_of,
    stored_in,
)
from flexp2_cli.api.messages import speaks_python, warn_of
from flexp2_cli.api.tables import Quantities, Table, table_of
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.names import naming_warnings
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.settings import (
    BinSettings,
    FitSettings,
    IdentifySettings,
    OutputSettings,
    QuantifySettings,
    ReadSettings,
    SurveySettings,
)


@speaks_python
def run_study(
    *inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    settings: FitSettings | None = None,
    intervals: PathLike | None = None,
    reading: ReadSettings | None = None,
    binning: BinSettings | None = None,
    survey: SurveySettings | None = None,
    identify: IdentifySettings | None = None,
    quantify: QuantifySettings | None = None,
    writing: OutputSettings | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    skip_bad: bool = False,
    force: bool = False,
    targets_only: bool = False,
) -> PeakTable:
    """Resolve a whole study into one peak table, as `flexp2 run` does. Calling it again resumes it.

    What gives the command a warning or exit code 3, such as an interval that failed, is a `Flexp2Warning` here.

    Args:
        inputs: Files, folders of runs or globs. Each file is one sample.
        output: The folder for the result.
        settings: How each interval is fitted.
        intervals: A table with `start` and `end` in minutes. Without it, intervals are proposed.
        reading: What a CSV file does not say about itself.
        binning: How masses become channels.
        survey: How drift and intervals are found.
        identify: Libraries and a ladder, to name the peaks at once.
        quantify: A sample sheet and compounds, to quantify them at once.
        writing: Which plots and tables are written.
        jobs: Worker processes; by default one for each core. They do not change the result.
        scheduler: The address of a Dask cluster to fit on.
        skip_bad: Go on without the files that cannot be read.
        force: Fit every interval again.
        targets_only: Fit only what the table of compounds needs.

    Returns:
        The table that is stored in `output`, with times in minutes and areas in counts x seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study")
        >>> table.grades
        ('good', 'good', 'good')
    """
    from flexp2_cli.identify.naming import load_references
    from flexp2_cli.readers.runs.discover import find_inputs
    from flexp2_cli.study.run.pipeline import Reading, Study, resolve_study
    from flexp2_cli.study.shared.folder import working_in
    from flexp2_cli.study.shared.samples import Console
    from flexp2_cli.study.shared.workers import worker_count

    paths, notes = runs_in(inputs), list[str]()
    with working_in(path_of("output", output), "run", force) as folder:
        stages = (
            settings_of("reading", reading, ReadSettings),
            settings_of("binning", binning, BinSettings),
            settings_of("survey", survey, SurveySettings),
        )
        study = Study(
            reading=Reading(find_inputs(paths), *stages, skip_bad, worker_count(jobs)),
            fit=settings_of("settings", settings, FitSettings),
            output=settings_of("writing", writing, OutputSettings),
            references=load_references(settings_of("identify", identify, IdentifySettings)),
            quantify=settings_of("quantify", quantify, QuantifySettings),
            intervals=None if intervals is None else path_of("intervals", intervals),
            scheduler=scheduler,
            targets_only=bool(targets_only),
            force=force,
        )
        table = resolve_study(study, folder, Console(no_progress, None, notes.append))
    earlier_failures = table.quantification.failures if table.quantification else ()  # of a quantify_peaks that stays
    warn_of([*notes, *_remarks(folder.summary, table.samples), *earlier_failures])
    return stored_in(table, folder.path)


@speaks_python
def apply_result(
    result: PathLike | Model | PeakTable,
    *inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    reading: ReadSettings | None = None,
    quantify: QuantifySettings | None = None,
    samples_as_rows: bool = False,
    jobs: int | None = None,
    force: bool = False,
    max_drift: float | None = None,
) -> PeakTable:
    """Measure new runs with a stored result, as `flexp2 apply` does. Calling it again adds the runs that are new.

    Flagged samples, and files that were left for next time, each give a `Flexp2Warning`.

    Args:
        result: The folder of a fit or a study, or the object that came from it. It is not changed.
        inputs: Files, folders of runs or globs.
        output: The folder for the new table.
        reading: Reading options that differ from the stored ones.
        quantify: A sample sheet for the new runs. Without one, any stored curves give their concentrations.
        samples_as_rows: Also write `areas_by_sample.csv`.
        jobs: Worker processes; by default one for each core.
        force: Start the table in `output` again.
        max_drift: Seconds by which a run may stray from the study's; by default as many as the study allowed.

    Returns:
        The table of all runs in `output`, with times in minutes and areas in counts x seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> table = flexp2.run_study(runs, output="example_study")
        >>> new = flexp2.apply_result(table, max(runs.glob("*.cdf")), output="example_night", force=True)
        >>> new.ids == table.ids, new.areas.shape
        (True, (1, 3))
    """
    from flexp2_cli.readers.runs.discover import find_inputs
    from flexp2_cli.study.apply.pipeline import Application, extend_table
    from flexp2_cli.study.apply.stored import open_stored
    from flexp2_cli.study.shared.folder import working_in
    from flexp2_cli.study.shared.samples import Console
    from flexp2_cli.study.shared.workers import worker_count

    stored, notes = open_stored(folder_of(result), path_of("output", output)), list[str]()
    with working_in(path_of("output", output), "apply", force) as folder:
        task = Application(
            stored=stored,
            inputs=find_inputs(runs_in(inputs)),
            read=stored.reading_with(settings_of("reading", reading, ReadSettings)),
            output=OutputSettings(plots=False, samples_as_rows=samples_as_rows),
            quantify=settings_of("quantify", quantify, QuantifySettings),
            jobs=worker_count(jobs),
            force=force,
            max_drift=max_drift if max_drift is None else SurveySettings(max_drift).max_drift,
        )
        table, added = extend_table(task, folder, Console(no_progress, None, notes.append))
    warn_of([*notes, *_remarks(folder.summary, added)])
    return stored_in(table, folder.path)


@speaks_python
def identify_peaks(
    result: PathLike | Model | PeakTable,
    libraries: PathLike | Iterable[PathLike],
    *,
    settings: IdentifySettings | None = None,
) -> Table:
    """Name the peaks of a stored result, as `flexp2 identify` does, and update its folder.

    Args:
        result: The folder, or the object that came from it. Load it again to see the names there.
        libraries: One MSP file or several. With none, `settings` must give a ladder.
        settings: The least match, the ladder of alkanes or FAMEs, and the window of retention indices.

    Returns:
        The rows of `matches.csv`: each peak's hits, best first. Matches run from 0 to 1000, and times are in minutes.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> table = flexp2.run_study(runs, output="example_study")
        >>> matches = flexp2.identify_peaks(table, runs / "truth" / "spectra.msp")
        >>> [hit["name"] for hit in matches if hit["accepted"]]
        ['Simulated compound 1', 'Simulated compound 2', 'Simulated compound 3']
    """
    from flexp2_cli.identify.naming import load_references
    from flexp2_cli.study.amend.updates import identify_result

    settings = settings_of("settings", settings, IdentifySettings)
    settings = replace(settings, libraries=paths_of("libraries", [libraries, settings.libraries]))
    if not (settings.libraries or settings.alkanes or settings.fames):
        raise Flexp2Error("There is nothing to identify with. Give an MSP library, or a ladder in the settings.")
    folder, references = folder_of(result), load_references(settings)
    named = identify_result(folder, references)
    warn_of([*references.warnings, *naming_warnings(named)])
    return table_of(named, "matches")


@speaks_python
def quantify_peaks(
    result: PathLike | Model | PeakTable,
    samples: PathLike | None = None,
    compounds: PathLike | None = None,
    *,
    settings: QuantifySettings | None = None,
    libraries: PathLike | Iterable[PathLike] = (),
) -> Quantities:
    """Turn the areas of a stored result into concentrations, as `flexp2 quantify` does, and update its folder.

    A calibration or a check that fails gives a `Flexp2Warning`, and a flag in the tables.

    Args:
        result: The folder, or the object that came from it.
        samples: The sample sheet, as a CSV or Excel file. Without one, the result keeps any that it has.
        compounds: The table of compounds and their internal standards, likewise.
        settings: The curve, the weighting, the tolerance and the limits of the quality measures.
        libraries: MSP files with the spectra of new targets; by default those that the result was named with.

    Returns:
        The tables `concentrations`, `calibration`, `quality` and `corrected`. Concentrations are in the sheet's unit.
        With groups in the sheet, `to_pandas(folder, "differences")` gives what differs between them.

    Example:
        >>> import flexp2_cli as flexp2
        >>> runs = flexp2.example_runs()
        >>> table = flexp2.run_study(runs, output="example_study")
        >>> found = flexp2.quantify_peaks(table, runs / "samples.csv", runs / "compounds.csv")
        >>> found.calibration["verdict"]
        ['pass', 'pass']
    """
    from flexp2_cli.study.amend.updates import quantify_result
    from flexp2_cli.study.shared.samples import Console

    settings = settings_of("settings", settings, QuantifySettings)
    listed = settings.compounds if compounds is None else str(path_of("compounds", compounds))
    sheet = settings.samples if samples is None else str(path_of("samples", samples))
    if not (sheet or listed):
        raise Flexp2Error("Give `samples`, `compounds` or both.")
    settings, notes = replace(settings, samples=sheet, compounds=listed), list[str]()
    console = Console(no_progress, None, notes.append)
    quantified = quantify_result(folder_of(result), settings, console, paths_of("libraries", [libraries]))
    found = quantified.quantification
    warn_of((*notes, *found.warnings, *found.failures) if found else notes)
    return Quantities(*(table_of(quantified, name) for name in Quantities._fields))


def _remarks(summary: dict[str, Any], samples: Sequence[str]) -> list[str]:
    """What the command would have warned of."""
    flags = [f"{sample}: {flag}" for sample, flag in summary["flagged_samples"].items() if sample in samples]
    count = summary["unexplained_peaks"]
    unexplained = [f"{count} clear peaks are in no compound: see unexplained.csv."] if count else []
    return [*summary["warnings"], *flags, *unexplained, *summary["failures"]]
