"""From the readings of a batch to its curve: which standards can be used, and whether they were clean."""

from dataclasses import replace

import numpy as np

from flexp2_cli.quantify.addition import calibrate_addition
from flexp2_cli.quantify.calibrate import Standards, calibrate
from flexp2_cli.quantify.curves import POWERS, rises, slope_at
from flexp2_cli.quantify.readings import Readings
from flexp2_cli.quantify.statistics import median, robust_deviation
from flexp2_cli.records.quantification import ADDITION, FAIL, UNCALIBRATED, WRONG_IDENTITY, Curve, Flag

INTERFERENCE = 0.2  # of the lowest standard, which a blank or a zero standard may hold (ICH M10)
_FEWEST_BLANKS = 3  # that tell a standard deviation
_FEWEST_LEVELS = 3  # of those given, that must be usable


def is_calibrant(readings: Readings, shape: str) -> np.ndarray:
    """In a standard addition, so is the sample to which nothing was added."""
    is_standard = readings.types == "standard"
    spiked = is_standard & (readings.nominal > 0)
    return is_standard & (readings.nominal >= 0) if shape == ADDITION and spiked.any() else spiked


def curve_of(readings: Readings, shape: str, weighting: str, tolerance: float) -> Curve:
    """Marks the standards that fail, or are left out."""
    given = is_calibrant(readings, shape)
    if not given.any():
        return Curve("", UNCALIBRATED, "no standard gives its concentration")
    levels, wanted = readings.nominal / readings.scales, given & ~readings.has(Flag.EXCLUDED)
    is_absent = readings.has(Flag.BELOW_DETECTION | WRONG_IDENTITY)
    usable = wanted & ~is_absent & np.isfinite(readings.responses)
    readings.mark(Flag.EXCLUDED, wanted & ~usable)
    needed = max(len(POWERS.get(shape, [1])), min(_FEWEST_LEVELS, len(np.unique(levels[wanted]))))
    needed = max(needed, 2) if shape == ADDITION else needed
    if (count := len(np.unique(levels[usable]))) < needed:
        return Curve("", FAIL, f"only {count} of its levels can be used, and the curve needs {needed}")
    if shape == ADDITION and np.ptp(readings.scales[usable]):
        return Curve("", FAIL, "the additions differ in their dilution, and so in how much of the sample they hold")
    # A standard below the lowest that was seen only shortens the range.
    lost = int(np.count_nonzero(wanted & is_absent & (levels > levels[usable].min())))
    measured = readings.responses[usable], readings.errors[usable]
    standards = Standards(levels[usable], *measured, tolerance, first_level=float(levels[given].min()))
    if shape == ADDITION:
        trial = calibrate_addition(standards, lost, _spread(readings, readings.types == "blank"))
    else:
        is_empty = (readings.types == "blank") | (
            np.isin(readings.types, ("standard", "check")) & (readings.nominal == 0)
        )
        trial = calibrate(standards, shape, weighting, lost, _spread(readings, is_empty))
    readings.mark(Flag.EXCLUDED, np.flatnonzero(usable)[~trial.used])
    readings.mark(Flag.FAILED_STANDARD, np.flatnonzero(usable)[~trial.passes])
    return trial.curve if shape == ADDITION else replace(trial.curve, native=_native(readings, trial.curve))


def _spread(readings: Readings, is_empty: np.ndarray) -> float:
    """The standard deviation of a response near zero, as far as the blanks tell. One with carry-over does not count."""
    blanks = is_empty & np.isfinite(readings.responses) & ~readings.has(WRONG_IDENTITY)
    if not blanks.any():
        return 0.0
    between = robust_deviation(readings.responses[blanks]) if blanks.sum() >= _FEWEST_BLANKS else 0.0
    return float(max(between, np.min(readings.errors[blanks])))


def _native(readings: Readings, curve: Curve) -> float:
    """What the standards held before any was added, which the curve takes off every result. NaN for too little."""
    if not rises(curve):
        return np.nan
    slope = float(slope_at(curve, curve.lowest))
    is_zero = (readings.types == "standard") & (readings.nominal == 0) & ~readings.has(Flag.EXCLUDED)
    seen = np.where(readings.is_seen, readings.responses, 0) / slope
    if is_zero.any():
        return held if (held := median(seen[is_zero])) > INTERFERENCE * curve.lowest else np.nan
    # What the blanks hold as well is a background of all runs, and is rightly taken off.
    held, background = curve.intercept / slope, np.nan_to_num(median(seen[readings.types == "blank"]))
    is_real = curve.freedom > 0 and curve.intercept > 3 * np.sqrt(curve.covariance[0])
    return held if is_real and held - background > curve.lowest else np.nan
