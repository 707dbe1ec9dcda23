"""mzTab-M 2.0: the metadata, a summary row for each compound, and a feature row with its retention time."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flexp2_cli.outputs.exports.features import LISTED_NAMES, Features, unknown_areas
from flexp2_cli.outputs.exports.mztab_metadata import (
    MATCH_FACTOR,
    assumed_polarity,
    database_prefixes,
    metadata,
    study_variables,
)
from flexp2_cli.outputs.exports.text import one_line
from flexp2_cli.outputs.tables.peaks import Cell, Row
from flexp2_cli.wording import first_few

_PUTATIVE, _UNKNOWN = 2, 4  # of the format's default levels of reliability


def write_mztab(features: Features, path: Path) -> list[str]:
    assumptions = list(_assumptions(features))
    head = [*(["MTD", *entry] for entry in metadata(features)), *(["COM", note] for note in assumptions)]
    sections = head, _summaries(features, list(study_variables(features).values())), _features(features)
    text = "\n".join("".join("\t".join(map(_cell, row)) + "\n" for row in section) for section in sections)
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    return [*assumptions, *_losses(features), *unknown_areas(features, "They are written as null.")]


def _assumptions(features: Features) -> Iterator[str]:
    """Its readers must know these too."""
    if silent := [run.sample for run in features.runs if not run.polarity]:
        yield (
            f"The polarity of {first_few(silent, LISTED_NAMES)} is not recorded. mzTab needs one, so "
            f"{assumed_polarity(features)} is assumed. To state it, export with --polarity."
        )


def _losses(features: Features) -> Iterator[str]:
    if not all(run.path for run in features.runs):
        yield "The result does not hold the runs' paths, so their location is null. Some validators ask for one."
    if barred := [row.name for row in features.rows if "|" in row.name]:
        yield f"In mzTab a | parts two compounds, so it is written as / in {first_few(barred, LISTED_NAMES)}."


def _summaries(features: Features, classes: list[list[int]]) -> Iterator[Row]:
    variables = [f"study_variable[{number}]" for number in range(1, len(classes) + 1)]
    yield [
        "SMH", "SML_ID", "SMF_ID_REFS", "database_identifier", "chemical_formula", "smiles", "inchi", "chemical_name",
        "uri", "theoretical_neutral_mass", "adduct_ions", "reliability", "best_id_confidence_measure",
        "best_id_confidence_value", *_assay_columns(features), *(f"abundance_{name}" for name in variables),
        *(f"abundance_variation_{name}" for name in variables), "opt_global_peak", "opt_global_grade",
        "opt_global_cas", "opt_global_retention_index",
    ]  # fmt: skip
    with warnings.catch_warnings(action="ignore"):  # a class of one has no spread
        means = np.array([np.nanmean(features.areas[members], 0) for members in classes])
        variations = np.array([np.nanstd(features.areas[members], 0, ddof=1) for members in classes]) / means
    prefixes = database_prefixes(features)
    for p, (row, entry) in enumerate(zip(features.rows, features.entries, strict=True)):
        # An entry's name is the only key that every MSP library has.
        key = row.name and f"{prefixes[entry.library]}:{row.name}"
        identity = (text.replace("|", "/") for text in (key, entry.formula, "", "", row.name, "", "", ""))
        score = (MATCH_FACTOR, round(row.match)) if entry.library else ("", "")
        confidence = _PUTATIVE if row.name else _UNKNOWN, *score
        amounts = (value for array in (features.areas, means, variations) for value in array[:, p].tolist())
        own = row.id, row.grade, entry.cas, round(row.retention_index, 1)
        yield ["SML", p + 1, p + 1, *identity, *confidence, *amounts, *own]


def _features(features: Features) -> Iterator[Row]:
    yield [
        "SFH", "SMF_ID", "SME_ID_REFS", "SME_ID_REF_ambiguity_code", "adduct_ion", "isotopomer", "exp_mass_to_charge",
        "charge", "retention_time_in_seconds", "retention_time_in_seconds_start", "retention_time_in_seconds_end",
        *_assay_columns(features),
    ]  # fmt: skip
    for p, row in enumerate(features.rows):
        base_peak, seconds = float(features.mz[features.spectra[:, p].argmax()]), round(60 * row.retention_time, 3)
        yield ["SMF", p + 1, "", "", "", "", base_peak, 1, seconds, "", "", *features.areas[:, p].tolist()]


def _assay_columns(features: Features) -> list[str]:
    return [f"abundance_assay[{k}]" for k in range(1, len(features.runs) + 1)]


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return one_line(cell) or "null"
    # The format wants plain decimals.
    return np.format_float_positional(cell, 10, fractional=False, trim="-") if math.isfinite(cell) else "null"
