"""What every export holds: the compounds, their areas, and the samples' classes."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import Compound, compounds_of
from flexp2_cli.outputs.tables.quantities import class_of
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


@dataclass(frozen=True)
class Features:
    """K samples, n channels, P compounds."""

    title: str
    rows: tuple[Compound, ...]
    formulas: tuple[str, ...]  # P, of the accepted hit, like the next; "" without one
    cas: tuple[str, ...]
    mz: np.ndarray
    spectra: np.ndarray  # n x P
    areas: np.ndarray  # K x P; NaN where not measured
    is_corrected: bool
    samples: tuple[str, ...]
    classes: tuple[str, ...]  # K, like the next three
    files: tuple[str, ...]  # names with their extensions, no two alike
    paths: tuple[str, ...]  # absolute where they are known
    hashes: tuple[str, ...]  # SHA-256; "" where unknown


def features_of(result: Model | PeakTable, folder: Path, raw: bool, only_kept: bool) -> Features:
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
    hits = [matches.hits_of(p)[0] if matches and view.rows[p].name else None for p in chosen]
    areas = view.areas if raw or found is None else found.quality.corrected
    files = _file_names(view.samples, [source.name for source in result.inputs] or list(view.samples))
    return Features(
        title=folder.absolute().name,
        rows=tuple(view.rows[p] for p in chosen),
        formulas=tuple("" if hit is None or not matches else matches.hit_formulas[hit] for hit in hits),
        cas=tuple("" if hit is None or not matches else matches.hit_cas[hit] for hit in hits),
        mz=view.mz,
        spectra=view.spectra[:, chosen],
        areas=areas[:, chosen],
        is_corrected=not np.array_equal(areas, view.areas, equal_nan=True),
        samples=view.samples,
        classes=tuple(map(class_of, found.injections)) if found else ("sample",) * len(view.samples),
        files=files,
        paths=getattr(result, "sample_paths", ()) or files,
        hashes=tuple(source.sha256 for source in result.inputs) or ("",) * len(files),
    )


def one_line(text: str) -> str:
    return " ".join(text.split())


def _file_names(samples: tuple[str, ...], names: list[str]) -> tuple[str, ...]:
    """Files of one name from two folders get the folder, as their samples did."""
    uses = Counter(names)
    return tuple(
        name if uses[name] == 1 else sample.replace("/", "_") + PurePosixPath(name).suffix
        for sample, name in zip(samples, names, strict=True)
    )
