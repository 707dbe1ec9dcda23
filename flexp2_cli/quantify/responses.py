"""A compound's areas over those of its internal standard."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.quantify.runs import Peaks, Runs

_USUAL_RANGE = 0.5, 1.5  # times its usual area, within which an internal standard was added and injected as meant


@dataclass(frozen=True)
class InternalStandard:
    areas: np.ndarray  # K; NaN where it is missing, but its usual area in a blank that was run without it
    relative_errors: np.ndarray  # K
    is_off: np.ndarray  # K: missing, or far from its usual area
    usual: float


def internal_standard(runs: Runs, peak: str, stored_area: float = np.nan) -> InternalStandard:
    """It is judged against its area in a stored calibration, or else against that in the run's own batch."""
    peaks, types, p = runs.peaks, runs.types, runs.peaks.ids.index(peak)
    areas = np.where(peaks.below_detection[:, p] | ~(peaks.areas[:, p] > 0), np.nan, peaks.areas[:, p])
    usual = _usual_area(areas, types) if np.isnan(stored_area) else stored_area
    expected = np.full(len(areas), usual)
    for rows in runs.batches if np.isnan(stored_area) else ():
        own = _usual_area(areas[rows], types[rows])
        expected[rows] = usual if np.isnan(own) else own
    # A sample may have been diluted before or after the standard went in.
    ratios = np.array([areas, areas * runs.dilutions]) / expected
    is_off = ~((ratios >= _USUAL_RANGE[0]) & (ratios <= _USUAL_RANGE[1])).any(0)
    is_solvent = (types == "blank") & ~(areas >= _USUAL_RANGE[0] * expected)
    areas = np.where(is_solvent, expected, areas)
    return InternalStandard(areas, peaks.errors[:, p] / areas, is_off, usual)


def _usual_area(areas: np.ndarray, types: np.ndarray) -> float:
    for chosen in (np.isin(types, ("standard", "check", "qc")), types != "blank"):
        if np.isfinite(areas[chosen]).any():
            return float(np.nanmedian(areas[chosen]))
    return np.nan


def responses_of(peaks: Peaks, peak: str, standard: InternalStandard | None) -> tuple[np.ndarray, np.ndarray]:
    """K each: the responses, and their standard errors."""
    p = peaks.ids.index(peak)
    areas, errors = peaks.areas[:, p], peaks.errors[:, p]
    if standard is None:
        return areas, errors
    return areas / standard.areas, np.hypot(errors, areas * standard.relative_errors) / standard.areas
