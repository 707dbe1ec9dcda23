"""Merged compounds as the columns of a peak table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from flexp2_cli.study.shared.candidates import Candidate

UNMEASURED = {
    "areas": np.nan,
    "area_errors": np.nan,
    "apex_times": np.nan,
    "heights": np.nan,
    "below_detection": False,
    "poor_fit": False,
}


def compound_columns(compounds: Sequence[Candidate], samples: Sequence[str]) -> dict[str, Any]:
    """The fields of a PeakTable that have a value for each compound."""
    mz = np.unique(np.concatenate([np.zeros(0), *(one.mz for one in compounds)]))
    rows = {sample: row for row, sample in enumerate(samples)}
    measurements = {name: np.full((len(samples), len(compounds)), empty) for name, empty in UNMEASURED.items()}
    for column, one in enumerate(compounds):
        for name, values in one.measurements.items():
            measurements[name][[rows[sample] for sample in one.samples], column] = values
    return {
        "samples": tuple(samples),
        "mz": mz,
        "spectra": np.reshape([one.spectrum_on(mz) for one in compounds], (len(compounds), len(mz))).T,
        "retention_times": np.array([one.retention_time for one in compounds]),
        "ids": compound_ids(compounds),
        "kinds": tuple(one.kind for one in compounds),
        "grades": tuple(one.grade for one in compounds),
        "grade_reasons": tuple(one.reason for one in compounds),
        "signal_to_noise": np.array([one.signal_to_noise for one in compounds]),
        "selective_ions": np.array([one.selective_ion for one in compounds]),
        "interval_ids": tuple(one.interval.id for one in compounds),
        "components": np.array([one.component for one in compounds], int),
        **measurements,
    }


def compound_ids(compounds: Sequence[Candidate]) -> tuple[str, ...]:
    """Retention time and base peak, which a change elsewhere in the run leaves as they are."""
    uses: Counter[str] = Counter()
    ids = []
    for one in compounds:
        stem = f"rt{one.retention_time:.2f}_mz{one.mz[one.spectrum.argmax()]:g}"
        uses[stem] += 1
        ids.append(stem if uses[stem] == 1 else f"{stem}_{uses[stem]}")
    return tuple(ids)
