"""The files that GNPS's GC-MS workflow and MetaboAnalyst take."""

from pathlib import Path

import numpy as np

from flexp2_cli.outputs.exports.features import Features, one_line
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.records.library import BASE_PEAK

_FAINTEST = 0.001  # of the base peak


def write_metaboanalyst(features: Features, path: Path) -> None:
    """Names may repeat, as among isomers, so each heading starts with the id."""
    headings = [one_line(f"{row.id} {row.name}") for row in features.rows]
    rows = zip(features.samples, features.classes, features.areas.tolist(), strict=True)
    write_csv([["Sample", "Class", *headings], *([sample, label, *areas] for sample, label, areas in rows)], path)


def write_gnps(features: Features, spectra_path: Path, areas_path: Path) -> None:
    headings = ["row ID", "row m/z", "row retention time", *(f"{name} Peak area" for name in features.files)]
    numbered = list(enumerate(zip(features.rows, features.areas.T.tolist(), strict=True), 1))
    rows = ([number, 0, round(row.retention_time, 4), *areas] for number, (row, areas) in numbered)
    write_csv([headings, *rows], areas_path)
    blocks = (_mgf_block(features, number) for number, _ in numbered)
    spectra_path.write_text("".join(blocks), encoding="utf-8", errors="backslashreplace")


def _mgf_block(features: Features, number: int) -> str:
    row, spectrum = features.rows[number - 1], features.spectra[:, number - 1]
    heights = BASE_PEAK * spectrum / (spectrum.max() or 1)
    fields = {
        **{"FEATURE_ID": number, "TITLE": one_line(f"{row.id} {row.name}"), "PEPMASS": 0, "SCANS": number},
        **{"RTINSECONDS": f"{60 * row.retention_time:.3f}", "CHARGE": 0, "MSLEVEL": 2},
    }
    ions = (f"{features.mz[ion]:.10g} {heights[ion]:.1f}" for ion in np.flatnonzero(heights > BASE_PEAK * _FAINTEST))
    return "\n".join(["BEGIN IONS", *(f"{key}={value}" for key, value in fields.items()), *ions, "END IONS", "", ""])
