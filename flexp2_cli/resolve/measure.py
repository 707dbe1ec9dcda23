"""Measure runs with a list of compounds, and search what is left."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.measurement import Background, Leftover, Measurement, ScanResiduals
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.targets import MAY_BE_LABELLED, in_a_row
from flexp2_cli.refine.departures import free_profiles, scan_equations
from flexp2_cli.refine.detector import with_noise
from flexp2_cli.refine.errors import Errors, area_errors
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.locate import with_located
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.shape import HEIGHT, SHIFT
from flexp2_cli.refine.signal import Weighed, scans_per_peak, weigh, weigh_for_test
from flexp2_cli.refine.strays import strayed
from flexp2_cli.resolve.problem import empty_fit, used_channels
from flexp2_cli.resolve.residuals import scan_residuals
from flexp2_cli.resolve.search import search_each_run
from flexp2_cli.resolve.targets.clues import listed_channels
from flexp2_cli.resolve.targets.identity import Watched, read_targets, with_own_isotopologues
from flexp2_cli.resolve.unrecorded import unrecorded
from flexp2_cli.tuning import DETECTED, WORTH_LISTING

_BEFORE_NOISE, _AFTER_NOISE = 2, 4  # iterations
_BEYOND_THE_EDGE = 0.3  # of the area, for a peak that leaves the scans at full height
_HELD = 0.01  # of the usual spreads
_NOISIEST = 10.0  # times the usual gain; a run that seems noisier on its peaks fits badly


def measure_runs(
    slices: Slices,
    instrument: Instrument,
    compounds: CompoundList,
    noise: np.ndarray | None = None,
    watched: Watched | None = None,
) -> list[Measurement]:
    """The `compounds` are in order of time. `noise` (K) is each run's given level."""
    watched = {id_: watched[id_] for id_ in compounds.ids if id_ in watched} if watched else {}
    if len(slices.samples) > 1 and any(
        in_a_row(np.array(listed), MAY_BE_LABELLED).any() for listed in watched.values()
    ):
        each = ((slices.only([k]), None if noise is None else noise[[k]]) for k in range(len(slices.samples)))
        return [measure_runs(own, instrument, compounds, level, watched)[0] for own, level in each]
    listed = listed_channels([mz for own in watched.values() for mz in own], instrument.mz)
    channels = np.union1d(
        used_channels(slices, 1), np.append(np.flatnonzero(compounds.spectra.any(0)), listed[listed >= 0])
    )
    fit = with_located(empty_fit(slices, instrument, channels, noise), compounds.on_channels(channels), False)
    fit = refine(_with_first_step(fit), _BEFORE_NOISE - 1)
    fit = with_own_isotopologues(fit, watched)
    if noise is None:
        fit = with_noise(fit, (instrument.noise_floor, instrument.noise_gain))
    return _measurements(refine(fit, _AFTER_NOISE), slices, channels, watched)


def _with_first_step(fit: Fit) -> Fit:
    """Look-alikes keep their places until each has its own height."""
    compounds = fit.compounds
    share = np.where(compounds.look_alikes().any(1), _HELD, 1)[:, None]
    held = replace(compounds, spreads=share * compounds.spreads, shared_spreads=share * compounds.shared_spreads)
    return replace(refine(replace(fit, compounds=held), 1), compounds=compounds)


def _measurements(fit: Fit, slices: Slices, channels: np.ndarray, watched: Watched) -> list[Measurement]:
    """What a finished fit says of each of its runs."""
    readings, band, elution, unit = fit.readings, fit.band, fit.elution, fit.instrument.unit
    tested = weigh_for_test(fit, fit.compounds.model_errors)
    fitted, totals = tested.fitted, fit.compounds.spectra.sum(1, dtype=float) * unit
    errors, free = Errors(fit.heights, fit.heights, fit.trends[:, :, 1:]), np.zeros((0, 2))
    if fit.rank:
        equations = scan_equations(fit, weighed := weigh(fit))
        deviations = tested.errors / np.sqrt(scans_per_peak(fit)[-1], dtype=np.float32)
        errors, free = area_errors(fit, weighed, equations, deviations), free_profiles(fit, equations)
    gains = np.minimum(readings.gains, np.float32(_NOISIEST * fit.instrument.noise_gain))
    residuals = scan_residuals(readings._replace(gains=gains), fitted)
    signal = np.maximum(elution + strayed(fit, tested) * (unit / (totals + 1e-30))[band.owners % max(fit.rank, 1)], 0)
    areas, (heights, apexes) = band.sums(signal * readings.durations[band.scans]), _tops(fit)
    is_end = np.isin(band.scans, [readings.offsets[:-1], readings.offsets[1:] - 1])
    edges, near_top = np.minimum(band.sums(elution * is_end), heights), fit.curves.slopes[:, HEIGHT]
    misfits = np.sqrt(
        band.sums(near_top * residuals.squares[band.scans]) / (band.sums(near_top * residuals.lit[band.scans]) + 1)
    )
    unexplained = np.stack([band.sums(elution * residuals.lasting[band.scans]), band.sums(elution**3)], axis=2)
    is_lost, in_gaps, at_changes = unrecorded(fit, slices)
    areas /= np.maximum(1 - in_gaps, 0.5)
    edges = np.maximum(edges, at_changes * heights)
    cut = _BEYOND_THE_EDGE * areas * (edges / (heights + 1e-30) + in_gaps)
    empty = np.where(is_lost, np.nan, totals)
    leftovers, found = list(_leftovers(fit, tested, slices)), []
    for k, times in enumerate(slices.times):
        scans, cells = (
            slice(*readings.offsets[k : k + 2]),
            slice(*np.searchsorted(band.owners, [k * fit.rank, (k + 1) * fit.rank])),
        )
        targets, is_below = (
            read_targets(fit, tested, watched, k, errors.noise[k]),
            areas[k] <= DETECTED * errors.noise[k],
        )
        is_below[list(targets)] = [not is_detected for _, is_detected in targets.values()]
        measurement = Measurement(
            areas=areas[k] * empty[k],
            noise_errors=errors.noise[k] * empty[k],
            misfit_errors=errors.misfit[k] * empty[k],
            cut_errors=cut[k] * empty[k],
            heights=heights[k] * empty[k],
            apexes=_as_recorded(apexes[k], slices, k),
            below_detection=is_below & ~is_lost[k],
            edges=edges[k] * empty[k],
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
            targets=tuple(reading for r, (reading, _) in targets.items() if not is_lost[k, r]),
        )
        found.append(measurement)
    return found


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
