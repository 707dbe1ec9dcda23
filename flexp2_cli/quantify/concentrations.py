"""One compound in every run: its curve, its concentrations and their flags."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.quantify.calibrate import Standards, calibrate
from flexp2_cli.quantify.curves import POWERS, concentrations_of, half_widths, rises
from flexp2_cli.quantify.responses import internal_standard, responses_of
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.records.quantification import (
    FAIL,
    UNCALIBRATED,
    Concentrations,
    Curve,
    Flag,
    Target,
)
from flexp2_cli.records.settings import QuantifySettings

CARRY_OVER = 0.2  # of the lowest standard's response (ICH M10)
_FEWEST_BLANKS = 3  # that tell a standard deviation
_FEWEST_LEVELS = 3  # of those given, that must be usable


@dataclass(frozen=True)
class _Readings:
    """K each."""

    responses: np.ndarray
    errors: np.ndarray
    nominal: np.ndarray  # before dilution
    flags: np.ndarray

    def has(self, flags: int) -> np.ndarray:
        return self.flags & flags != 0

    def mark(self, flag: int, where: np.ndarray) -> None:
        self.flags[where] |= flag


def quantify_compound(
    runs: Runs, target: Target, standard_peak: str, settings: QuantifySettings, stored: Curve | None
) -> tuple[Curve, Concentrations]:
    """With K values in each field. A `stored` curve is used if these runs hold no standard of the compound."""
    peaks, p = runs.peaks, runs.peaks.ids.index(target.peak)
    nominal = np.array([one.level(target.name) if one.levels else np.nan for one in runs.injections])
    is_standard = (runs.types == "standard") & (nominal > 0)
    stored = None if is_standard.any() else stored
    usual = stored.usual_standard_area if stored else np.nan
    standard = internal_standard(runs, standard_peak, usual) if standard_peak else None
    readings = _Readings(*responses_of(peaks, target.peak, standard), nominal, np.zeros(len(nominal), np.int32))
    readings.mark(Flag.NOT_MEASURED, np.isnan(peaks.areas[:, p]))
    readings.mark(Flag.BELOW_DETECTION, peaks.below_detection[:, p])
    readings.mark(Flag.POOR_FIT, peaks.poor_fit[:, p])
    readings.mark(Flag.EXCLUDED, np.array([one.is_excluded(target.name) for one in runs.injections], bool))
    if standard:
        readings.mark(Flag.INTERNAL_STANDARD, standard.is_off)
    curve = stored or _own_curve(runs, readings, is_standard, target, settings)
    curve = replace(curve, compound=target.name, usual_standard_area=standard.usual if standard else np.nan)
    return curve, _concentrations(runs, readings, curve, is_standard, settings.tolerance / 100)


def _own_curve(runs: Runs, readings: _Readings, given: np.ndarray, target: Target, settings: QuantifySettings) -> Curve:
    """Marks the standards that fail, or are left out."""
    if not given.any():
        return Curve("", UNCALIBRATED, "no standard gives its concentration")
    levels, shape = readings.nominal / runs.dilutions, target.curve or settings.curve
    wanted = given & ~readings.has(Flag.EXCLUDED)
    usable = wanted & ~readings.has(Flag.BELOW_DETECTION) & np.isfinite(readings.responses)
    readings.mark(Flag.EXCLUDED, wanted & ~usable)
    needed = max(len(POWERS.get(shape, [1])), min(_FEWEST_LEVELS, len(np.unique(levels[wanted]))))
    if (count := len(np.unique(levels[usable]))) < needed:
        return Curve("", FAIL, f"only {count} of its levels can be used, and the curve needs {needed}")
    # A standard below the lowest that was seen only shortens the range.
    lost = np.count_nonzero(wanted & readings.has(Flag.BELOW_DETECTION) & (levels > levels[usable].min()))
    standards = Standards(levels[usable], readings.responses[usable], readings.errors[usable], settings.tolerance / 100)
    trial = calibrate(standards, shape, target.weighting or settings.weighting, int(lost), _spread(runs, readings))
    readings.mark(Flag.EXCLUDED, np.flatnonzero(usable)[~trial.used])
    readings.mark(Flag.FAILED_STANDARD, np.flatnonzero(usable)[~trial.passes])
    return trial.curve


def _spread(runs: Runs, readings: _Readings) -> float:
    """The standard deviation of a response near zero, as far as the blanks tell. One with carry-over does not count."""
    blanks = ((runs.types == "blank") | (readings.nominal == 0)) & np.isfinite(readings.responses)
    if not blanks.any():
        return 0.0
    responses = readings.responses[blanks]
    between = 1.4826 * np.median(np.abs(responses - np.median(responses))) * (len(responses) >= _FEWEST_BLANKS)
    return float(max(between, np.min(readings.errors[blanks])))


def _concentrations(
    runs: Runs, readings: _Readings, curve: Curve, is_standard: np.ndarray, tolerance: float
) -> Concentrations:
    found, reach = np.full((2, len(runs.injections)), np.nan)
    if rises(curve):
        found = concentrations_of(curve, readings.responses)
        _mark_range(readings, curve, found, ~is_standard)
        _mark_carry_over(runs, readings, curve)
        found[readings.has(Flag.BELOW_DETECTION)] = np.nan
        reach = half_widths(curve, found, readings.errors)
    values, low, high = (one * runs.dilutions for one in (found, np.maximum(found - reach, 0), found + reach))
    is_check = (runs.types == "check") & ~readings.has(Flag.EXCLUDED) & (curve.verdict != UNCALIBRATED)
    is_right = np.abs(values - readings.nominal) <= tolerance * readings.nominal
    readings.mark(Flag.FAILED_CHECK, is_check & (readings.nominal > 0) & ~is_right)
    readings.mark(Flag.FAILED_CALIBRATION, np.full(len(values), curve.verdict == FAIL))
    return Concentrations(readings.responses, values, low, high, readings.nominal, readings.flags)


def _mark_range(readings: _Readings, curve: Curve, found: np.ndarray, is_unknown: np.ndarray) -> None:
    """By the responses, since a parabola gives no concentration far outside its range."""
    is_low, is_high = readings.responses < curve.at(curve.lowest), readings.responses > curve.at(curve.highest)
    # The lowest standard was seen, whatever the scatter of the others makes of the limit.
    readings.mark(Flag.BELOW_DETECTION, is_unknown & is_low & ~(found >= min(curve.lod, curve.lowest / 2)))
    detected = is_unknown & ~readings.has(Flag.BELOW_DETECTION)
    readings.mark(Flag.BELOW_LOQ, detected & (is_low | (found < curve.loq)))
    readings.mark(Flag.BELOW_RANGE, detected & is_low)
    readings.mark(Flag.ABOVE_RANGE, detected & is_high)


def _mark_carry_over(runs: Runs, readings: _Readings, curve: Curve) -> None:
    """In a blank; and in a sample, if the run before it would leave as large a share there as the blanks show."""
    responses, before = readings.responses, readings.responses[runs.previous]
    is_seen = responses > 3 * readings.errors
    is_dirty = (runs.types == "blank") & is_seen & (responses > CARRY_OVER * curve.at(curve.lowest))
    readings.mark(Flag.CARRY_OVER, is_dirty)
    if (follows_more := is_dirty & (before > responses)).any():
        share = np.median(responses[follows_more] / before[follows_more])
        is_affected = (runs.types != "blank") & (before > responses) & (share * before > CARRY_OVER * responses)
        readings.mark(Flag.CARRY_OVER, is_affected & ~readings.has(Flag.BELOW_DETECTION))
