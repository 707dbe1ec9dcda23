"""The spectra and areas that GNPS's GC-MS workflow takes."""

from pathlib import Path

import numpy as np

from flexp2_cli.outputs.exports.features import LISTED_NAMES, Features, unknown_areas
from flexp2_cli.outputs.exports.text import one_line, write_table
from flexp2_cli.records.library import BASE_PEAK
from flexp2_cli.wording import first_few

_FAINTEST = 0.001  # of the base peak
_STRIPPED = ("filtered", "Peak area")  # from a heading, by GNPS, to get the file's name
_AS_ZERO = (
    "They are written as 0, since an empty cell would spoil every sum in GNPS. It takes them for absent compounds, "
    "which lowers their groups' means; to avoid that, leave those runs out of its metadata table."
)


def write_gnps(features: Features, spectra_path: Path, areas_path: Path) -> list[str]:
    headings = ["row ID", "row m/z", "row retention time", *(f"{run.file} Peak area" for run in features.runs)]
    numbered = list(enumerate(zip(features.rows, np.nan_to_num(features.areas).T.tolist(), strict=True), 1))
    rows = ([number, 0, round(row.retention_time, 4), *areas] for number, (row, areas) in numbered)
    warnings = [*unknown_areas(features, _AS_ZERO), *write_table([headings, *rows], areas_path)]
    blocks = (_mgf_block(features, number) for number, _ in numbered)
    spectra_path.write_text("".join(blocks), encoding="utf-8", errors="backslashreplace")
    if cut := [run.file for run in features.runs if any(words in run.file for words in _STRIPPED)]:
        warnings.append(
            f'GNPS drops "filtered" and "Peak area" from the names of {first_few(cut, LISTED_NAMES)}. '
            "Drop them in its metadata table too, or those runs get no group."
        )
    return warnings


def _mgf_block(features: Features, number: int) -> str:
    row, spectrum = features.rows[number - 1], features.spectra[:, number - 1]
    heights = BASE_PEAK * spectrum / (spectrum.max() or 1)
    fields = {
        **{"FEATURE_ID": number, "TITLE": one_line(f"{row.id} {row.name}"), "PEPMASS": 0, "SCANS": number},
        **{"RTINSECONDS": f"{60 * row.retention_time:.3f}", "CHARGE": 0, "MSLEVEL": 2},
    }
    ions = (f"{features.mz[ion]:.10g} {heights[ion]:.1f}" for ion in np.flatnonzero(heights > BASE_PEAK * _FAINTEST))
    return "\n".join(["BEGIN IONS", *(f"{key}={value}" for key, value in fields.items()), *ions, "END IONS", "", ""])
