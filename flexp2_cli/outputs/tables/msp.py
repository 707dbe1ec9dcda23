"""Resolved spectra as an MSP file, for NIST MS Search, MS-DIAL and matchms."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from flexp2_cli.outputs.common.compounds import Compound, Compounds

_BASE_PEAK = 999


def write_msp(compounds: Compounds, path: Path) -> None:
    """A component without any positive ion has no entry."""
    rows = zip(compounds.rows, compounds.spectra.T, strict=True)
    write_entries((msp_entry(_fields(row), compounds.mz, ions) for row, ions in rows if np.any(ions > 0)), path)


def msp_entry(fields: Mapping[str, str], mz: np.ndarray, spectrum: np.ndarray) -> str:
    intensities = np.rint(_BASE_PEAK * spectrum / spectrum.max())
    ions = [f"{ion:.10g} {height:.0f}" for ion, height in zip(mz, intensities, strict=True) if height > 0]
    lines = [f"{key}: {' '.join(value.split())}" for key, value in fields.items()]
    return "\n".join([*lines, f"Num Peaks: {len(ions)}", *ions, "", ""])


def write_entries(entries: Iterable[str], path: Path) -> None:
    # Lib2NIST reads only CRLF.
    path.write_text("".join(entries), encoding="utf-8", errors="backslashreplace", newline="\r\n")


def _fields(row: Compound) -> dict[str, str]:
    kind = "" if row.kind == "peak" else f"({row.kind})"
    fields = {"Name": f"{row.id} {row.name} {kind}", "RETENTIONTIME": f"{row.retention_time:.4f}"}
    if math.isfinite(row.retention_index):
        fields["RETENTIONINDEX"] = f"{row.retention_index:.1f}"
    fields["Comments"] = f"Resolved by flexp2; {row.kind}" + (f"; grade {row.grade}" if row.grade else "")
    return fields
