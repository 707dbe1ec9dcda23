"""What a fit gives on the detector, and how far each reading can be trusted (equations 1 and 3)."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.records.compounds import BLOCK
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.curves import mean_lags
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import SHIFT
from flexp2_cli.refine.threshold import below_threshold
from flexp2_cli.refine.vectors import add_scaled
from flexp2_cli.tuning import (
    BACKGROUND_ERROR,
    BACKGROUND_IN_FIT,
    FRONT_ERROR,
    MODEL_ERROR,
    OUTLIER,
    TAIL_ERROR,
    TAIL_IN_FIT,
    TEMPERING,
)

_NEXT_MASS = 1.1  # m/z: one unit, and room for channels that are not quite even
# A zero far below the threshold says next to nothing. It keeps this share of its weight, so that steps stay short.
_LEAST_WEIGHT = 0.03
SCANS_PER_WIDTH = 2 * np.sqrt(np.pi)  # that a bell counts as


class Weighed(NamedTuple):
    """N x n each, float32; or one row of scratch, for what was not asked for."""

    weights: np.ndarray
    pulls: np.ndarray  # the residual times its weight
    fitted: np.ndarray  # each channel at the moment when it was read
    errors: np.ndarray  # the standard deviation of the model error


class _Sources(NamedTuple):
    """What is summed for a scan."""

    background: np.ndarray  # J x n
    spectra: np.ndarray  # 4R x n: the spectra, those times the lag, times its square, and as they stray
    blocks: np.ndarray  # R
    terms: np.ndarray  # M x 4, their factors
    roughness: np.float32  # the background's model error
    caution: np.float32  # one over the limit for outliers


@kernel
def used_blocks(spectra: np.ndarray) -> np.ndarray:
    """R: of channels, up to each compound's heaviest ion."""
    blocks = np.zeros(len(spectra), np.int64)
    for r in range(len(spectra)):
        stop = spectra.shape[1]
        while stop and not spectra[r, stop - 1] > 0:
            stop -= 1
        blocks[r] = (stop + BLOCK - 1) // BLOCK
    return blocks


def weigh(fit: Fit) -> Weighed:
    """The weights and pulls for fitting: outliers count less."""
    errors = error_profiles(fit, np.minimum(fit.compounds.model_errors, MODEL_ERROR), TAIL_IN_FIT)
    straying = fit.error_factors * tempered(fit.compounds.spectra)
    return _weighed(fit, _sources(fit, straying, errors, BACKGROUND_IN_FIT, 1 / OUTLIER), ("weights", "pulls"))


def tempered(spectra: np.ndarray) -> np.ndarray:
    """R x n: what the fit's model error is a share of. A minor ion is the likelier to hold an unlisted compound.

    In proportion to the ions, it would let a few such outvote the base peak.
    """
    logs = np.log(spectra / (spectra.max(1, keepdims=True, initial=0) + 1e-30) + 1e-30)
    return spectra * np.exp((TEMPERING - 1) * logs)  # NumPy vectorises these on more processors than a power


def fitted_counts(fit: Fit) -> np.ndarray:
    return _weighed(fit, _sources(fit, fit.compounds.spectra, 0.0, 0.0, 0.0), ("fitted",)).fitted


def scans_per_peak(fit: Fit) -> np.ndarray:
    """R + 1: that each compound counts as, and a typical one."""
    widths = np.append(fit.compounds.widths, fit.instrument.width)
    return np.maximum(SCANS_PER_WIDTH * widths / fit.readings.scan_times.mean(), 1)


def weigh_for_test(fit: Fit, model_errors: np.ndarray) -> Weighed:
    """For the test. The model error does not average out over a peak's scans, and is enlarged for that."""
    scans = scans_per_peak(fit)
    errors = error_profiles(fit, model_errors) * np.sqrt(scans)[fit.band.compounds]
    sources = _sources(fit, straying_spectra(fit), errors, BACKGROUND_ERROR * np.sqrt(scans[-1]), 0.0)
    return _weighed(fit, sources, Weighed._fields)


def _sources(fit: Fit, straying: np.ndarray, errors: np.ndarray | float, roughness: float, caution: float) -> _Sources:
    readings, band, curves, spectra = fit.readings, fit.band, fit.curves, fit.compounds.spectra
    terms, lags = np.empty((len(band.cells), 4), np.float32), mean_lags(fit.compounds, readings)
    _expand_in_lag(terms, fit.elution, curves.values, curves.slopes, curves.bends, band, lags, readings.scan_times)
    terms[:, 3] = errors
    rows = np.concatenate([spectra, spectra * readings.lags, spectra * readings.lags**2, straying])
    return _Sources(fit.background, rows, used_blocks(straying), terms, np.float32(roughness), np.float32(caution))


def _weighed(fit: Fit, sources: _Sources, wanted: tuple[str, ...]) -> Weighed:
    scans, size = fit.readings.counts.shape
    out = Weighed(*(np.empty((scans if name in wanted else 1, size), np.float32) for name in Weighed._fields))
    _render_and_weigh(out, sources, fit.readings, fit.band)
    return out


def error_profiles(fit: Fit, model_errors: np.ndarray, tail: float = TAIL_ERROR) -> np.ndarray:
    """M: the standard deviation of each ion's real profile about the fitted one."""
    far_out = np.minimum(model_errors[:, None] * (FRONT_ERROR, np.inf), tail)
    tops = fit.heights.flatten()
    return _between_apex_and_foot(fit.elution, fit.curves.sides, tops, 1 / model_errors, 1 / far_out, fit.band)


def straying_spectra(fit: Fit) -> np.ndarray:
    """R x n: each ion with those a mass unit away, to which it strays by a proton or a bin's edge."""
    mz, own = fit.readings.mz, fit.compounds.spectra
    totals = np.zeros((fit.rank, len(mz) + 1))
    np.cumsum(own, axis=1, out=totals[:, 1:])
    near = totals[:, np.searchsorted(mz, mz + _NEXT_MASS)] - totals[:, np.searchsorted(mz, mz - _NEXT_MASS)]
    return np.ascontiguousarray(
        own + np.maximum(near - own - 1e-9, 0) * np.minimum(MODEL_ERROR / fit.compounds.model_errors, 1)[:, None],
        np.float32,
    )


@kernel
def _between_apex_and_foot(
    elution: np.ndarray, sides: np.ndarray, tops: np.ndarray, at_apex: np.ndarray, far_out: np.ndarray, band: Band
) -> np.ndarray:
    """The inverse of the share goes in a line with the level, from `far_out` (R x 2 sides) to `at_apex` (R)."""
    errors = np.empty(len(elution))
    for cell in range(len(errors)):
        r, level = band.compounds[cell], min(elution[cell] / (tops[band.owners[cell]] + 1e-30), 1.0)
        errors[cell] = elution[cell] / (level * at_apex[r] + (1 - level) * far_out[r, sides[cell]])
    return errors


@kernel
def _expand_in_lag(
    terms: np.ndarray,
    elution: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    bends: np.ndarray,
    band: Band,
    lags: np.ndarray,
    scan_times: np.ndarray,
) -> None:
    """Each cell's profile as a parabola in a channel's lag, about the compound's mean lag."""
    for k in range(len(scan_times)):
        for r in range(len(lags)):
            first, lag = band.places[k, r], lags[r]
            last = first + band.stops[k, r] - band.firsts[k, r] - 1
            for cell in range(first, last + 1):
                before, after = max(cell - 1, first), min(cell + 1, last)
                departing = (elution[after] - values[after] - elution[before] + values[before]) / 2
                slope, bend = departing - slopes[cell, SHIFT] * scan_times[k], bends[cell] * scan_times[k] ** 2 / 2
                terms[cell, 0] = elution[cell] - lag * (slope - lag * bend)
                terms[cell, 1], terms[cell, 2] = slope - 2 * lag * bend, bend


@kernel
def _render_and_weigh(out: Weighed, sources: _Sources, readings: Readings, band: Band) -> None:
    (weights, pulls, fitted, errors), (background, spectra, blocks, terms, roughness, caution) = out, sources
    counts, usable, channel_floors, knots = readings.counts, readings.usable, readings.channel_floors, readings.knots
    starts, members, cells, zero, one = band.starts, band.members, band.cells, np.float32(0), np.float32(1)
    for k in range(len(readings.floors)):
        floor, gain, threshold = readings.floors[k], readings.gains[k], readings.thresholds[k]
        for t in range(readings.offsets[k], readings.offsets[k + 1]):
            j, along, row, spare = knots[t], readings.along[t], min(t, len(fitted) - 1), min(t, len(errors) - 1)
            for c in range(counts.shape[1]):
                fitted[row, c] = level = background[j, c] + along * (background[j + 1, c] - background[j, c])
                errors[spare, c] = roughness * abs(level)
            for slot in range(starts[t], starts[t + 1]):
                r, cell = members[slot], cells[slot]
                for term in range(3):
                    add_scaled(fitted, row, spectra, term * len(blocks) + r, terms[cell, term], blocks[r])
                add_scaled(errors, spare, spectra, 3 * len(blocks) + r, terms[cell, 3], blocks[r])
            for c in range(counts.shape[1] if len(weights) == len(counts) else 0):
                level, error = max(fitted[row, c], zero), errors[spare, c]
                deviation = np.sqrt(floor + channel_floors[c] + level * gain + error * error)
                hidden, kept = below_threshold(level, threshold, deviation)
                is_hidden = (counts[t, c] == zero) & (threshold > zero)
                residual = hidden if is_hidden else counts[t, c] - fitted[row, c]
                weight = usable[t, c] / (deviation * max(deviation, abs(residual) * caution))
                weights[t, c] = weight * (max(kept, np.float32(_LEAST_WEIGHT)) if is_hidden else one)
                pulls[t, c] = weight * residual
