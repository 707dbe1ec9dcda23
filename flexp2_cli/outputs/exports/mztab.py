"""mzTab-M 2.0: the metadata, a summary row for each compound, and a feature row with its retention time."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import quote

import numpy as np

from flexp2_cli.outputs.exports.features import Features, one_line
from flexp2_cli.outputs.tables.csv_file import as_text
from flexp2_cli.outputs.tables.peaks import Cell, Row
from flexp2_cli.version import __version__

_AREA = "[MS, MS:1001844, MS1 feature area, ]"
_MATCH = "[, , match factor from 0 to 1000, ]"
_NAMED, _UNKNOWN = 2, 4  # the levels of confidence of the Metabolomics Standards Initiative


def write_mztab(features: Features, path: Path) -> None:
    classes = {name: [k for k, own in enumerate(features.classes) if own == name] for name in features.classes}
    metadata = (("MTD", *entry) for entry in _metadata(features, classes))
    sections = metadata, _summaries(features, list(classes.values())), _features(features)
    text = "\n".join("".join("\t".join(map(_cell, row)) + "\n" for row in section) for section in sections)
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def _metadata(features: Features, classes: dict[str, list[int]]) -> Iterator[tuple[str, str]]:
    how = "corrected for dilution, internal standards and drift" if features.is_corrected else "as resolved"
    yield from {
        "mzTab-version": "2.0.0-M",
        "mzTab-ID": features.title or "flexp2",
        "description": f"GC-MS peak areas over all m/z in counts x seconds, {how}",
        "software[1]": f"[MS, MS:1000799, custom unreleased software tool, flexp2 {__version__}]",
        "quantification_method": "[MS, MS:1002019, label-free raw feature quantitation, ]",
    }.items()
    for k, (location, sha256) in enumerate(zip(features.paths, features.hashes, strict=True), 1):
        yield f"ms_run[{k}]-location", _uri(location)
        yield f"ms_run[{k}]-scan_polarity[1]", "[MS, MS:1000130, positive scan, ]"
        if sha256:
            yield f"ms_run[{k}]-hash", sha256
            yield f"ms_run[{k}]-hash_method", "[MS, MS:1003151, SHA-256, ]"
    for k, sample in enumerate(features.samples, 1):
        yield f"assay[{k}]", sample
        yield f"assay[{k}]-ms_run_ref", f"ms_run[{k}]"
    for number, (name, members) in enumerate(classes.items(), 1):
        yield f"study_variable[{number}]", name
        yield f"study_variable[{number}]-assay_refs", "|".join(f"assay[{k + 1}]" for k in members)
        yield f"study_variable[{number}]-description", name
    yield from {
        "cv[1]-label": "MS",
        "cv[1]-full_name": "PSI-MS controlled vocabulary",
        "cv[1]-version": "4.1.258",
        "cv[1]-uri": "https://purl.obolibrary.org/obo/ms.obo",
        "database[1]": '[, , "no database", null]',
        "database[1]-prefix": "null",
        "database[1]-version": "Unknown",
        "database[1]-uri": "null",
        "small_molecule-quantification_unit": _AREA,
        "small_molecule_feature-quantification_unit": _AREA,
        "small_molecule-identification_reliability": "[MS, MS:1002896, compound identification confidence level, ]",
        "id_confidence_measure[1]": _MATCH,
    }.items()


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
    for p, row in enumerate(features.rows):
        identity = "", features.formulas[p], "", "", row.name.replace("|", "/"), "", "", ""
        confidence = (_NAMED, _MATCH, round(row.match)) if row.name else (_UNKNOWN, "", "")
        amounts = (value for array in (features.areas, means, variations) for value in array[:, p].tolist())
        own = row.id, row.grade, features.cas[p], round(row.retention_index, 1)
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
    return [f"abundance_assay[{k}]" for k in range(1, len(features.samples) + 1)]


def _uri(location: str) -> str:
    """The result may have been made on another system."""
    for path in (PureWindowsPath(location), PurePosixPath(location)):
        if path.is_absolute():
            return "file://" + "/" * path.drive.endswith(":") + quote(path.as_posix().removeprefix("//"), safe="/:")
    return f"file:///{quote(location)}"


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return as_text(one_line(cell)) or "null"
    # The format wants plain decimals.
    return np.format_float_positional(cell, 10, fractional=False, trim="-") if math.isfinite(cell) else "null"
