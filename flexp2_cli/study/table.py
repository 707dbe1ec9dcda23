"""Merged compounds as the columns of a peak table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from flexp2_cli.records.survey import Drift, Landmarks
from flexp2_cli.study.candidates import Candidate

UNMEASURED = {
    "areas": np.nan,
    "area_errors": np.nan,
    "apex_times": np.nan,
    "heights": np.nan,
    "below_detection": False,
    "poor_fit": False,
}
_FEW_LANDMARKS = 0.4  # of the share that the study's typical run has
_LISTED = 4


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


def alignment_flag(drift: Drift, study: Sequence[Drift], landmarks: Landmarks) -> str:
    if not landmarks.max_drift or not len(landmarks.times):
        return ""
    if drift.matched < _FEW_LANDMARKS * np.median([other.matched for other in study]):
        return (
            f"few peaks line up with the study: a weak or different sample, "
            f"or a drift out of range (over {landmarks.max_drift:g} s)"
        )
    if np.abs(drift.offsets).max() > landmarks.max_drift - landmarks.width:
        return f"drift out of range: it reaches the {landmarks.max_drift:g} s that were searched"
    return ""


def listing(label: str, items: Sequence[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return f"{label} {', '.join(items[:_LISTED])}{more}" if items else ""


def joined(*flags: str) -> str:
    return "; ".join(filter(None, flags))
