"""One compound in every run: its curves, its concentrations and their flags."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexp2_cli.quantify.curves import concentrations_of, half_widths, rises, slope_at
from flexp2_cli.quantify.readings import Readings, readings_of
from flexp2_cli.quantify.responses import InternalStandard
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.quantify.standards import INTERFERENCE, curve_of, is_calibrant
from flexp2_cli.quantify.statistics import median
from flexp2_cli.records.quantification import (
    ADDITION,
    FAIL,
    UNCALIBRATED,
    WRONG_IDENTITY,
    Concentrations,
    Curve,
    Flag,
    Target,
)
from flexp2_cli.records.settings import QuantifySettings


def quantify_compound(
    runs: Runs, target: Target, standard: InternalStandard | None, settings: QuantifySettings, stored: Curve | None
) -> Iterator[tuple[Curve, np.ndarray, Concentrations]]:
    """Each curve, the runs that it serves, and their values. A `stored` curve serves all."""
    everything, shape = readings_of(runs, target, standard), target.curve or settings.curve
    calibrates = is_calibrant(everything, shape) & ~everything.has(Flag.EXCLUDED) & (everything.nominal > 0)
    for batch, rows in _groups(runs, calibrates, settings.pool_batches):
        readings, factors = everything.of(rows), runs.scales[rows]
        curve = stored or curve_of(readings, shape, target.weighting or settings.weighting, settings.tolerance / 100)
        curve = replace(curve, compound=target.name, batch=curve.batch or batch)
        is_standard = is_calibrant(readings, shape)
        if standard and not stored:
            area = median(standard.expected[rows][is_standard]) if is_standard.any() else standard.usual
            curve = replace(curve, usual_standard_area=area, usual_standard_amount=standard.usual_amount)
        found = _concentrations(readings, curve, is_standard, settings.tolerance / 100)
        # Where the compound may have been out of sight, its absence says nothing; unless its standard was found.
        is_lost = readings.has(Flag.DOUBTFUL_ALIGNMENT) & (standard.is_off[rows] if standard else True)
        found.flags[is_lost] &= ~np.int32(Flag.BELOW_DETECTION)
        found = _with_limits(found, readings, curve)
        yield curve, rows, replace(found, factors=factors * standard.shares[rows] if standard else factors)


def measure_standard(runs: Runs, target: Target, standard: InternalStandard) -> Concentrations:
    """The rows of an internal standard itself, which has no concentration."""
    readings, empty = readings_of(runs, target, None), np.full(len(runs.injections), np.nan)
    readings.mark(Flag.INTERNAL_STANDARD, standard.is_off)
    found = Concentrations(empty, empty, empty, empty, empty, readings.flags, empty, np.full(len(empty), -1))
    return _with_limits(found, readings, Curve(target.name, UNCALIBRATED, ""))


def _with_limits(found: Concentrations, readings: Readings, curve: Curve) -> Concentrations:
    """Below detection, the higher of the run's own limit and the curve's."""
    is_below, areas = readings.has(Flag.BELOW_DETECTION), readings.area_limits
    limits = np.full(len(areas), np.nan)
    if rises(curve):
        limits = np.fmax(concentrations_of(curve, areas / readings.divisors), curve.lod)
        limits[np.isnan(readings.divisors)] = np.nan
        # A peak that was seen, and that only the curve puts below detection.
        areas = np.where(readings.areas > areas, np.fmax(curve.at(limits) * readings.divisors, areas), areas)
    areas, limits = (np.where(is_below, one, np.nan) for one in (areas, limits * readings.scales))
    return replace(found, areas=readings.areas, area_limits=areas, limits=limits)


def _groups(runs: Runs, calibrates: np.ndarray, pool: bool) -> list[tuple[str, np.ndarray]]:
    """A batch without standards joins the last before it that has some, or else the first."""
    groups: list[tuple[str, list[np.ndarray]]] = []
    waiting: list[np.ndarray] = []
    for rows in () if pool else runs.batches:
        if calibrates[rows].any():
            groups.append((runs.injections[rows[0]].batch, [rows] if groups else [*waiting, rows]))
        else:
            (groups[-1][1] if groups else waiting).append(rows)
    return [(name, np.sort(np.concatenate(parts))) for name, parts in groups] or [("", np.arange(len(calibrates)))]


def _concentrations(readings: Readings, curve: Curve, is_standard: np.ndarray, tolerance: float) -> Concentrations:
    found, reach = np.full((2, len(is_standard)), np.nan)
    nominal, is_addition = readings.nominal, curve.curve == ADDITION
    if rises(curve):
        found = concentrations_of(curve, readings.responses)
        is_seen = readings.is_seen
        _mark_range(readings, curve, found, ~is_standard)
        _mark_carry_over(readings, curve)
        found[readings.has(Flag.BELOW_DETECTION | WRONG_IDENTITY)] = np.nan
        reach = half_widths(curve, found, readings.errors)
        if is_addition:
            unspiked = is_standard & (nominal == 0) & np.isfinite(found)
            found[unspiked], reach[unspiked] = curve.native, curve.native_reach
            nominal = nominal + is_standard * curve.native * readings.scales
        elif np.isfinite(curve.native):
            _mark_native(readings, curve, is_seen)
    values, low, high = (one * readings.scales for one in (found, np.maximum(found - reach, 0), found + reach))
    is_check = (readings.types == "check") & ~readings.has(Flag.EXCLUDED) & (curve.verdict != UNCALIBRATED)
    readings.mark(Flag.FAILED_CHECK, is_check & (nominal > 0) & ~(np.abs(values - nominal) <= tolerance * nominal))
    readings.mark(Flag.FAILED_CALIBRATION, np.full(len(values), curve.verdict == FAIL))
    return Concentrations(readings.responses, values, low, high, nominal, readings.flags)


def _mark_range(readings: Readings, curve: Curve, found: np.ndarray, is_unknown: np.ndarray) -> None:
    """By the responses, since a parabola gives no concentration far outside its range."""
    is_low, is_high = readings.responses < curve.at(curve.lowest), readings.responses > curve.at(curve.highest)
    # The lowest standard was seen, whatever the scatter of the others makes of the limit.
    readings.mark(Flag.BELOW_DETECTION, is_unknown & is_low & ~(found >= min(curve.lod, curve.lowest / 2)))
    detected = is_unknown & ~readings.has(Flag.BELOW_DETECTION)
    readings.mark(Flag.BELOW_LOQ, detected & (is_low | (found < curve.loq)))
    readings.mark(Flag.BELOW_RANGE, detected & is_low)
    readings.mark(Flag.ABOVE_RANGE, detected & is_high)


def _mark_native(readings: Readings, curve: Curve, is_seen: np.ndarray) -> None:
    """A clear peak that is no larger than the standards' own gets no value, but is not absent."""
    is_clear = is_seen & (readings.responses > INTERFERENCE * curve.lowest * slope_at(curve, curve.lowest))
    readings.mark(Flag.BELOW_RANGE, is_clear & readings.has(Flag.BELOW_DETECTION))
    readings.flags[is_clear] &= ~np.int32(Flag.BELOW_DETECTION)
    readings.mark(Flag.NATIVE_IN_STANDARDS, ~readings.has(Flag.BELOW_DETECTION))


def _mark_carry_over(readings: Readings, curve: Curve) -> None:
    """In a blank; and in a sample, if the run before it would leave as large a share there as the blanks show."""
    responses, before, is_blank = readings.responses, readings.before, readings.types == "blank"
    is_dirty = is_blank & (responses > 3 * readings.errors) & (responses > INTERFERENCE * curve.at(curve.lowest))
    is_dirty &= ~readings.has(WRONG_IDENTITY)
    readings.mark(Flag.CARRY_OVER, is_dirty)
    if (follows_more := is_dirty & (before > responses)).any():
        share = np.median(responses[follows_more] / before[follows_more])
        is_affected = ~is_blank & (before > responses) & (share * before > INTERFERENCE * responses)
        readings.mark(Flag.CARRY_OVER, is_affected & ~readings.has(Flag.BELOW_DETECTION))
