"""A compound's areas over those of its internal standard."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.quantify.statistics import median, robust_deviation
from flexp2_cli.records.quantification import BEFORE, Curve, Target

_KNOWN = ("standard", "check", "qc")
_USUAL_RANGE = 0.5, 1.5  # times its usual area, within which an internal standard was added and injected as meant
_MISSING = 0.05  # times its usual area, below which the area is taken for noise or for another compound
_FAINT, _CLEAR = 0.1, 10.0  # below this share of the usual area, it must be so many standard errors
_ORDINARY = 0.15  # in the logarithm: the least that injecting is allowed to change an area by
_TELLING_DILUTION = 2.0  # from which the area can tell whether the standard was diluted too
_MATTERING_DILUTION = 1.5  # from which it is worth a flag that the area cannot tell


@dataclass(frozen=True)
class InternalStandard:
    """K each, apart from the last two."""

    areas: np.ndarray  # had the vial held the usual amount; NaN where it is missing, but `expected` in such a blank
    relative_errors: np.ndarray
    shares: np.ndarray  # what the vial held, over the usual amount
    expected: np.ndarray  # the usual area in the run's batch
    is_off: np.ndarray  # missing, or not what the sheet says
    seems_diluted: np.ndarray  # so the dilution is already in the ratio, though the sheet does not say so
    may_be_diluted: np.ndarray  # the area points that way, but the dilution is applied as the sheet says
    poor_fit: np.ndarray
    usual: float
    usual_amount: float


def internal_standard(runs: Runs, standard: Target, stored: Curve | None = None) -> InternalStandard:
    """It is judged against its area in a stored calibration, or else against that in the run's own batch."""
    peaks, p = runs.peaks, runs.peaks.ids.index(standard.peak)
    is_missing = peaks.below_detection[:, p] | ~(peaks.areas[:, p] > 0) | (peaks.identity_of(p) != 0)
    measured = np.where(is_missing, np.nan, peaks.areas[:, p])
    shares, usual_amount = _declared_shares(runs, standard.name, stored)
    is_open = np.array([not one.standard_added for one in runs.injections])
    # A dilution is often entered as a multiplier.
    dilutions = np.array([one.multiplier if one.dilution == 1 else one.dilution for one in runs.injections])
    is_plain = (dilutions == 1) | ~is_open
    lent = stored.usual_standard_area if stored else np.nan
    expected = _expected_areas(runs, measured / shares, is_plain) if np.isnan(lent) else np.full(len(shares), lent)
    measured[(measured < _FAINT * expected) & (measured < _CLEAR * peaks.errors[:, p])] = np.nan
    ratios = measured / shares / expected
    ordinary = max(_ORDINARY, 3 * np.nan_to_num(robust_deviation(np.log(ratios[is_plain & (runs.types != "blank")]))))
    fold = np.maximum(dilutions, 1 / dilutions)
    fits_diluted = _explains(ratios, ratios * dilutions, ordinary)
    seems_diluted = is_open & fits_diluted & (fold >= _TELLING_DILUTION)
    leans = _is_usual(ratios * dilutions) & (np.abs(np.log(ratios * dilutions)) < np.abs(np.log(ratios)))
    may_be_diluted = is_open & ~seems_diluted & (fits_diluted | (leans & (fold >= _MATTERING_DILUTION)))
    contradicts = fits_diluted | _explains(ratios, ratios * shares, ordinary)
    is_off = ~_is_usual(ratios) | may_be_diluted | contradicts
    shares = np.where(seems_diluted, shares / dilutions, shares)
    areas = np.where(measured / shares >= _MISSING * expected, measured / shares, np.nan)
    usual = _first_number(lent, median(areas[np.isin(runs.types, _KNOWN)]), median(areas[runs.types != "blank"]))
    is_solvent = (runs.types == "blank") & ~(areas >= _USUAL_RANGE[0] * expected)
    areas = np.where(is_solvent, expected, areas)
    errors, poor_fit = peaks.errors[:, p] / shares / areas, peaks.poor_fit[:, p] & ~is_solvent
    return InternalStandard(
        areas, errors, shares, expected, is_off, seems_diluted, may_be_diluted, poor_fit, usual, usual_amount
    )


def _declared_shares(runs: Runs, name: str, stored: Curve | None) -> tuple[np.ndarray, float]:
    """What the sheet says each vial held, over the usual amount; and that amount."""
    amounts = np.array([one.standard_amount(name) for one in runs.injections])
    lent = stored.usual_standard_amount if stored else np.nan
    usual = _first_number(lent, median(amounts[runs.types == "standard"]), median(amounts))
    diluted = np.array([one.dilution if one.standard_added == BEFORE else 1.0 for one in runs.injections])
    return np.nan_to_num(amounts / usual, nan=1.0) / diluted, usual


def _expected_areas(runs: Runs, areas: np.ndarray, is_plain: np.ndarray) -> np.ndarray:
    """In the batch of each run. One whose standard may have been diluted is the last to be asked."""
    is_known, holds_it = np.isin(runs.types, _KNOWN), runs.types != "blank"
    witnesses = is_known & is_plain, holds_it & is_plain, is_known, holds_it
    usual = _first_number(*(median(areas[chosen]) for chosen in witnesses))
    areas, expected = np.where(areas >= _MISSING * usual, areas, np.nan), np.empty(len(areas))
    for rows in runs.batches:
        expected[rows] = _first_number(*(median(areas[rows][chosen[rows]]) for chosen in witnesses[:3]), usual)
    return expected


def _first_number(*values: float) -> float:
    return next((value for value in values if np.isfinite(value)), np.nan)


def _is_usual(ratios: np.ndarray) -> np.ndarray:
    return (ratios >= _USUAL_RANGE[0]) & (ratios <= _USUAL_RANGE[1])


def _explains(ratios: np.ndarray, otherwise: np.ndarray, ordinary: float) -> np.ndarray:
    """Where an area is unusual, and another account of the vial leaves less than half of that."""
    off = np.abs(np.log(ratios))
    return ((off > ordinary) | ~_is_usual(ratios)) & _is_usual(otherwise) & (np.abs(np.log(otherwise)) < off / 2)


def responses_of(peaks: Peaks, peak: str, standard: InternalStandard | None) -> tuple[np.ndarray, np.ndarray]:
    """K each: the responses, and their standard errors."""
    p = peaks.ids.index(peak)
    areas, errors = peaks.areas[:, p], peaks.errors[:, p]
    if standard is None:
        return areas, errors
    return areas / standard.areas, np.hypot(errors, areas * standard.relative_errors) / standard.areas
