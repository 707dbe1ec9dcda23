"""What a finished fit says of each of its runs: areas with their errors (equation 10), and what it leaves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.measurement import Background, Leftover, Measurement, ScanResiduals
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.departures import free_profiles, scan_equations
from flexp2_cli.refine.errors import Errors, area_errors, crosstalk_errors
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.shape import HEIGHT, SHIFT
from flexp2_cli.refine.signal import Weighed, scans_per_peak, weigh, weigh_for_test
from flexp2_cli.refine.strays import strayed
from flexp2_cli.resolve.residuals import scan_residuals
from flexp2_cli.resolve.search import search_each_run
from flexp2_cli.resolve.targets.identity import Watched, read_targets
from flexp2_cli.resolve.unrecorded import unrecorded
from flexp2_cli.tuning import DETECTED, WORTH_LISTING

_BEYOND_THE_EDGE = 0.3  # of the area, for a peak that leaves the scans at full height
_NOISIEST = 10.0  # times the usual gain; a run that seems noisier on its peaks fits badly
_MOST_FILLED_IN = 0.5  # of an area, for the pauses in a run


class _Peaks(NamedTuple):
    """K x R each, along the unit spectra."""

    areas: np.ndarray
    cut_errors: np.ndarray
    heights: np.ndarray
    apexes: np.ndarray  # seconds on the common axis
    edges: np.ndarray  # the height where the scans end
    is_lost: np.ndarray  # the run did not record it


def measurements_of(fit: Fit, slices: Slices, channels: np.ndarray, watched: Watched) -> list[Measurement]:
    readings, band, unit = fit.readings, fit.band, fit.instrument.unit
    tested = weigh_for_test(fit, fit.compounds.model_errors)
    totals = fit.compounds.spectra.sum(1, dtype=float) * unit
    strays = strayed(fit, tested) * (unit / (totals + 1e-30))[band.compounds]
    signal = np.maximum(fit.elution + strays, 0)
    peaks = _integrated(fit, signal, slices)
    errors, free = _errors(fit, tested)
    crosstalk = crosstalk_errors(fit.compounds, peaks.areas)
    residuals, misfits, unexplained = _residuals(fit, tested.fitted)
    leftovers, found = list(_leftovers(fit, tested, slices)), []
    for k, times in enumerate(slices.times):
        scans = slice(*readings.offsets[k : k + 2])
        cells = slice(*np.searchsorted(band.owners, [k * fit.rank, (k + 1) * fit.rank]))
        to_counts = np.where(peaks.is_lost[k], np.nan, totals)
        targets = read_targets(fit, tested, watched, k, errors.noise[k])
        is_below = peaks.areas[k] <= DETECTED * errors.noise[k]
        is_below[list(targets)] = [not is_detected for _, is_detected in targets.values()]
        measurement = Measurement(
            areas=peaks.areas[k] * to_counts,
            noise_errors=errors.noise[k] * to_counts,
            misfit_errors=errors.misfit[k] * to_counts,
            crosstalk_errors=crosstalk[k] * to_counts,
            cut_errors=peaks.cut_errors[k] * to_counts,
            heights=peaks.heights[k] * to_counts,
            apexes=_as_recorded(peaks.apexes[k], slices, k),
            below_detection=is_below & ~peaks.is_lost[k],
            edges=peaks.edges[k] * to_counts,
            misfits=misfits[k],
            unexplained=unexplained[k],
            moves=fit.parameters[k, :, 1:],
            move_errors=errors.moves[k],
            noise=(float(readings.floors[k]), float(readings.gains[k])),
            times=times,
            residuals=ScanResiduals(*(column[scans].copy() for column in residuals)),
            background=_background(fit, scans, channels),
            spans=np.column_stack([band.firsts[k], band.stops[k]]) - scans.start,
            profiles=signal[cells] * unit,
            free_profiles=free[cells] * unit,
            leftovers=tuple(leftover for run, leftover in leftovers if run == k),
            targets=tuple(reading for r, (reading, _) in targets.items() if not peaks.is_lost[k, r]),
        )
        found.append(measurement)
    return found


def _integrated(fit: Fit, signal: np.ndarray, slices: Slices) -> _Peaks:
    """`signal` has a value for each cell."""
    band, offsets = fit.band, fit.readings.offsets
    heights, apexes = _tops(fit)
    is_lost, in_gaps, at_changes = unrecorded(fit, slices)
    areas = band.sums(signal * fit.readings.durations[band.scans]) / (1 - np.minimum(in_gaps, _MOST_FILLED_IN))
    is_end = np.isin(band.scans, [offsets[:-1], offsets[1:] - 1])
    edges = np.maximum(np.minimum(band.sums(fit.elution * is_end), heights), at_changes * heights)
    cut_errors = _BEYOND_THE_EDGE * areas * (edges / (heights + 1e-30) + in_gaps)
    return _Peaks(areas, cut_errors, heights, apexes, edges, is_lost)


def _errors(fit: Fit, tested: Weighed) -> tuple[Errors, np.ndarray]:
    """Also the free profiles, which come from the same equations."""
    if not fit.rank:
        return Errors(fit.heights, fit.heights, fit.trends[:, :, 1:]), np.zeros((0, 2))
    weighed = weigh(fit)
    equations = scan_equations(fit, weighed)
    deviations = tested.errors / np.sqrt(scans_per_peak(fit)[-1], dtype=np.float32)
    return area_errors(fit, weighed, equations, deviations), free_profiles(fit, equations)


def _residuals(fit: Fit, fitted: np.ndarray) -> tuple[ScanResiduals, np.ndarray, np.ndarray]:
    """Those of each scan; and under each compound, the `misfits` and the `unexplained` of a `Measurement`."""
    band, elution, near_top = fit.band, fit.elution, fit.curves.slopes[:, HEIGHT]
    gains = np.minimum(fit.readings.gains, np.float32(_NOISIEST * fit.instrument.noise_gain))
    residuals = scan_residuals(fit.readings._replace(gains=gains), fitted)
    squares, lit = (band.sums(near_top * column[band.scans]) for column in (residuals.squares, residuals.lit))
    unexplained = np.stack([band.sums(elution * residuals.lasting[band.scans]), band.sums(elution**3)], axis=2)
    return residuals, np.sqrt(squares / (lit + 1)), unexplained


def _background(fit: Fit, scans: slice, channels: np.ndarray) -> Background:
    knots, along = fit.readings.knots[scans], fit.readings.along[scans, None]
    bends = np.flatnonzero(np.diff(knots))
    kept = np.unique(np.r_[0, bends, bends + 1, len(knots) - 1])
    lines = (1 - along[kept]) * fit.background[knots[kept]] + along[kept] * fit.background[knots[kept] + 1]
    levels = np.zeros((len(kept), len(fit.instrument.mz)), np.float32)
    levels[:, channels] = lines[:, : len(channels)] * fit.instrument.unit
    return Background(kept, levels)


def _tops(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """K x R each: the height and the time of each profile's top, from a parabola through its highest scans."""
    band, times = fit.band, fit.readings.times
    heights, apexes = np.zeros(fit.heights.size), (fit.compounds.times + fit.parameters[:, :, SHIFT]).ravel()
    sizes = (band.stops - band.firsts).ravel()
    held = np.flatnonzero(sizes)
    firsts, lasts = band.places.ravel()[held], band.places.ravel()[held] + sizes[held] - 1
    tops = np.maximum.reduceat(fit.elution, firsts) if len(held) else np.zeros(0)
    at_top = np.flatnonzero(fit.elution == np.repeat(tops, sizes[held]))
    highest = at_top[np.searchsorted(at_top, firsts)]
    before, after = np.maximum(highest - 1, firsts), np.minimum(highest + 1, lasts)
    left, top, right = fit.elution[before], fit.elution[highest], fit.elution[after]
    step = ((before < highest) & (highest < after)) * (right - left) / (2 * (2 * top - left - right) + 1e-300)
    heights[held] = top + step * (right - left) / 4
    apex = times[band.scans[highest]] + step * (times[band.scans[after]] - times[band.scans[before]]) / 2
    apexes[held] = np.where(top > 0, apex, apexes[held])
    return heights.reshape(fit.heights.shape), apexes.reshape(fit.heights.shape)


def _as_recorded(times: np.ndarray, slices: Slices, k: int) -> np.ndarray:
    return times + slices.drifts[k].at(times) if slices.drifts else times


def _leftovers(fit: Fit, tested: Weighed, slices: Slices) -> Iterator[tuple[int, Leftover]]:
    for one in search_each_run(fit, tested, WORTH_LISTING):
        ions, recorded = np.flatnonzero(one.spectrum), float(_as_recorded(np.array(one.time), slices, one.run))
        heights = one.spectrum[ions] * fit.instrument.unit
        yield (
            one.run,
            Leftover(one.time, one.width, recorded, fit.readings.mz[ions], heights, one.evidence, one.clearness),
        )
