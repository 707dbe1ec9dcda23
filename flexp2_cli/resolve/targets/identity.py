"""Whether a run holds a target, by the area that each of its ions gives on its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.targets import MAY_BE_LABELLED, TargetReading, in_a_row
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.shape import HEIGHT, SHIFT
from flexp2_cli.refine.signal import Weighed, weigh_for_test
from flexp2_cli.refine.step import farthest_shifts
from flexp2_cli.resolve.targets.clues import listed_channels
from flexp2_cli.tuning import DETECTED

_ION_ERROR, _OF_THE_TOP = 0.1, 0.02  # of its area, and of the base peak's: how well an ion keeps to the spectrum
_PLAIN = 6.0  # standard errors: signal that is there, whosever it is
_MEASURED = 0.3  # of a profile, for an ion to get an area
_AT_THE_LIMIT = 0.95  # of the farthest shift
_ROUNDS, _ITERATIONS = 3, 2  # of taking a run's own pattern, and of refining after each
Watched = Mapping[str, tuple[float, ...]]  # the listed m/z of each target, by the id of its compound


class IonAreas(NamedTuple):
    """n each, in seconds x the unit of the readings."""

    values: np.ndarray
    errors: np.ndarray  # infinite where it was not measured


def ion_areas(fit: Fit, tested: Weighed, k: int, r: int) -> IonAreas:
    """What the fit gives the compound, plus what is left under its profile."""
    band, size = fit.band, len(fit.readings.mz)
    scans = slice(band.firsts[k, r], band.stops[k, r])
    cells = slice(band.places[k, r], band.places[k, r] + scans.stop - scans.start)
    durations = fit.readings.durations[scans]
    area = fit.elution[cells] @ durations
    profile = fit.elution[cells] if area > 0 else fit.curves.slopes[cells, HEIGHT]
    if not profile.any():
        return IonAreas(np.zeros(size), np.full(size, np.inf))
    profile = profile / (profile @ durations)
    information = profile**2 @ tested.weights[scans] + 1e-30
    was_read = (fit.readings.usable[scans] > 0) | (fit.readings.counts[scans] > 0)
    errors = np.where((profile * durations) @ was_read > _MEASURED, information**-0.5, np.inf)
    return IonAreas(area * fit.compounds.spectra[r] + profile @ tested.pulls[scans] / information, errors)


def agreed_area(ions: IonAreas, spectrum: np.ndarray) -> tuple[float, float]:
    """Along the spectrum, with its error. An ion that has too much may hold another compound, and counts little."""
    used = np.flatnonzero((spectrum > 0) & np.isfinite(ions.errors))
    values, errors, spectrum = ions.values[used], ions.errors[used], spectrum[used]
    expected = np.maximum(values, 0)
    for _ in range(6):
        excess = np.maximum(values - expected - errors, 0)
        unsure = _ION_ERROR * expected + _OF_THE_TOP * expected.max(initial=0)
        weights = spectrum / (errors**2 + unsure**2 + excess**2)
        information = weights @ spectrum + 1e-30
        area = max(weights @ values / information, 0.0)
        expected = area * spectrum
    return area, information**-0.5


def with_own_isotopologues(fit: Fit, watched: Watched) -> Fit:
    """For a fit of one run: each labelled target's spectrum takes the pattern that this run has."""
    clusters = {r: ions for r, listed in _targets(fit, watched) if len(ions := _isotopologues(fit, listed))}
    for _ in range(_ROUNDS if clusters else 0):
        tested, spectra = weigh_for_test(fit, fit.compounds.model_errors), fit.compounds.spectra.copy()
        for r, ions in clusters.items():
            found = ion_areas(fit, tested, 0, r)
            area = fit.band.sums(fit.elution * fit.readings.durations[fit.band.scans])[0, r]
            if (found.values[ions] > _PLAIN * found.errors[ions]).any():
                others = np.delete(spectra[r], ions).any() and area > 0
                values = np.where(np.isfinite(found.errors), np.maximum(found.values, 0), 0)[ions]
                spectra[r, ions] = values / (area if others else max(area, 1e-3 * np.linalg.norm(values)))
        fit = refine(fit.with_same_profiles(compounds=replace(fit.compounds, spectra=spectra)), _ITERATIONS)
    return fit


def read_targets(
    fit: Fit, tested: Weighed, watched: Watched, k: int, noise: np.ndarray
) -> dict[int, tuple[TargetReading, bool]]:
    """By its place in the list, each target's reading and whether it was detected. `noise` (R) is that of the areas."""
    compounds, unit, found = fit.compounds, fit.instrument.unit, {}
    areas = fit.band.sums(fit.elution * fit.readings.durations[fit.band.scans])[k] if watched else noise
    is_far = np.abs(fit.parameters - fit.trends)[k, :, SHIFT] > _AT_THE_LIMIT * farthest_shifts(compounds)
    for r, listed in _targets(fit, watched):
        ions, spectrum = ion_areas(fit, tested, k, r), compounds.spectra[r].astype(float)
        area, error = agreed_area(ions, spectrum)
        is_detected = area > DETECTED * error and areas[r] > DETECTED * noise[r]
        is_there = (ions.values > _PLAIN * ions.errors)[spectrum > _ION_ERROR * spectrum.max()].any()
        channels = listed_channels(list(listed), fit.readings.mz)
        errors = np.append(np.hypot(ions.errors, noise[r] * spectrum), np.inf)[channels]
        values, errors = (
            np.where(np.isfinite(errors), one * unit, np.nan) for one in (np.maximum(ions.values, 0)[channels], errors)
        )
        plain_error = ((spectrum / ions.errors) ** 2).sum() + 1e-30
        limit = DETECTED * max(plain_error**-0.5, noise[r]) * spectrum.sum() * unit
        reading = TargetReading(
            compounds.ids[r],
            float(compounds.times[r]),
            tuple(values.tolist()),
            tuple(errors.tolist()),
            float(limit),
            off_time=bool(is_detected and is_far[r]),
            unlike=bool(is_there and area <= DETECTED * error),
        )
        found[r] = reading, bool(is_detected)
    return found


def _targets(fit: Fit, watched: Watched) -> list[tuple[int, tuple[float, ...]]]:
    return [(r, watched[id_]) for r, id_ in enumerate(fit.compounds.ids) if id_ in watched]


def _isotopologues(fit: Fit, listed: tuple[float, ...]) -> np.ndarray:
    channels = listed_channels(list(listed), fit.readings.mz)[in_a_row(np.array(listed), MAY_BE_LABELLED)]
    return channels[channels >= 0]
