"""Resolved spectra as an MSP file, for NIST MS Search, MS-DIAL and matchms."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flexp2_cli.outputs.compounds import Compound, Compounds

_BASE_PEAK = 999


def write_msp(compounds: Compounds, path: Path) -> None:
    """A component without any positive ion has no entry."""
    # Lib2NIST reads only CRLF.
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="\r\n") as file:
        for row, spectrum in zip(compounds.rows, compounds.spectra.T, strict=True):
            if spectrum.max(initial=0.0) > 0:
                file.writelines(" ".join(line.split()) + "\n" for line in _entry(row, compounds.mz, spectrum))


def _entry(row: Compound, mz: np.ndarray, spectrum: np.ndarray) -> Iterator[str]:
    kind = "" if row.kind == "peak" else f"({row.kind})"
    yield f"Name: {row.id} {row.name} {kind}"
    yield f"RETENTIONTIME: {row.retention_time:.4f}"
    if math.isfinite(row.retention_index):
        yield f"RETENTIONINDEX: {row.retention_index:.1f}"
    yield f"Comments: Resolved by flexp2; {row.kind}" + (f"; grade {row.grade}" if row.grade else "")
    intensities = np.rint(_BASE_PEAK * spectrum / spectrum.max())
    present = intensities > 0
    yield f"Num Peaks: {present.sum()}"
    yield from (f"{ion:.10g} {intensity:.0f}" for ion, intensity in zip(mz[present], intensities[present], strict=True))
    yield ""
