"""What every export holds: the compounds, the runs, and their areas."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import Compound, compounds_of, corrected_areas
from flexp2_cli.outputs.tables.quantities import class_of
from flexp2_cli.records.grades import GRADES
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import Injection
from flexp2_cli.records.run import InputFile
from flexp2_cli.wording import first_few

LISTED_NAMES = 5


@dataclass(frozen=True)
class Entry:
    """The library's entry that named a compound. All empty for an unknown, and for a name from elsewhere."""

    library: str = ""
    formula: str = ""
    cas: str = ""


@dataclass(frozen=True)
class ExportedRun:
    sample: str
    type: str  # as in the sample sheet
    group: str  # of a sample; any other run's is its type
    file: str  # with its extension; no two are alike
    path: str  # absolute; "" where unknown, like the next two
    sha256: str
    polarity: str


@dataclass(frozen=True)
class Features:
    """K runs, n channels, P compounds."""

    folder: Path  # of the result
    rows: tuple[Compound, ...]
    entries: tuple[Entry, ...]  # P
    libraries: tuple[str, ...]  # the paths of those searched, as they were given
    runs: tuple[ExportedRun, ...]
    mz: np.ndarray
    spectra: np.ndarray  # n x P
    areas: np.ndarray  # K x P; NaN where unknown
    is_corrected: bool


def features_of(
    result: Model | PeakTable,
    folder: Path,
    raw: bool,
    only_kept: bool,
    polarity: str = "",
    grades: tuple[str, ...] = GRADES,
) -> Features:
    """`polarity` stands in place of what the runs' files say."""
    view, found, matches = compounds_of(result), result.quantification, result.matches
    if only_kept and found is None:
        raise Flexp2Error(f"{folder} has no blanks or QCs to keep peaks by. Run `flexp2 quantify` on it first.")
    chosen = [
        p
        for p, row in enumerate(view.rows)
        if row.is_compound and not (only_kept and found and not found.quality.keep[p])
    ]
    if not chosen or not view.samples:
        raise Flexp2Error(f"{folder} holds no {'compound that is kept' if only_kept else 'compound'} to export.")
    if grades != GRADES and not (chosen := [p for p in chosen if view.rows[p].is_among(grades)]):
        raise Flexp2Error(f"{folder} holds no {' or '.join(grades)} compound to export. Add a grade to --grades.")
    areas = view.areas if raw or found is None else corrected_areas(view, found)
    return Features(
        folder=folder,
        rows=tuple(view.rows[p] for p in chosen),
        entries=tuple(_entry(matches, p, view.rows[p].name) for p in chosen),
        libraries=tuple(map(str, matches.settings.get("libraries", ()))) if matches else (),
        runs=_runs(result, polarity),
        mz=view.mz,
        spectra=view.spectra[:, chosen],
        areas=np.where(np.isfinite(areas), areas, np.nan)[:, chosen],
        is_corrected=not np.array_equal(areas, view.areas, equal_nan=True),
    )


def unknown_areas(features: Features, fate: str) -> list[str]:
    """A warning that names the runs which have any, and says what becomes of them."""
    counts = np.isnan(features.areas).sum(1)
    runs = [f"{features.runs[k].sample} ({counts[k]})" for k in np.argsort(-counts, kind="stable") if counts[k]]
    if not runs:
        return []
    return [f"Of the {len(features.rows)} areas, some are unknown in {first_few(runs, LISTED_NAMES)}. {fate}"]


def _entry(matches: Matches | None, peak: int, name: str) -> Entry:
    if matches is None or not (hits := matches.hits_of(peak)) or matches.hit_names[hits[0]] != name:
        return Entry()
    return Entry(matches.hit_libraries[hits[0]], matches.hit_formulas[hits[0]], matches.hit_cas[hits[0]])


def _runs(result: Model | PeakTable, polarity: str) -> tuple[ExportedRun, ...]:
    sources = result.inputs or [InputFile(sample, 0, "") for sample in result.samples]
    injections = result.quantification.injections if result.quantification else map(Injection, result.samples)
    paths = getattr(result, "sample_paths", ()) or [source.path for source in sources]
    uses = Counter(source.name for source in sources)

    def file_name(sample: str, name: str) -> str:
        """Files of one name from two folders get the folder, as their samples did."""
        return name.replace("/", "_") if uses[name] == 1 else sample.replace("/", "_") + PurePosixPath(name).suffix

    return tuple(
        ExportedRun(
            sample=sample,
            type=injection.type,
            group=class_of(injection),
            file=file_name(sample, source.name),
            path=path,
            sha256=source.sha256,
            polarity=polarity or source.polarity,
        )
        for sample, injection, source, path in zip(result.samples, injections, sources, paths, strict=True)
    )
