"""Each component's position, shape and strength, whichever method fitted it."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.data import lengths_or_one, pad, per_scan, per_slice
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import unit_profiles
from flexp2_cli.refine.errors import Errors, area_errors
from flexp2_cli.refine.first_shapes import first_shapes, smoothed, weighted_median
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.weights import ROUNDING, scan_equations

DETECTED = 3.0  # standard errors
_NOISIEST = 10.0  # times the usual gain; a run that seems noisier on its peaks fits badly
_EXPECTED = 0.25  # variances; a stored zero that the fit misses by less says nothing of how good it is


@dataclass(frozen=True)
class Measures:
    shapes: Shapes
    areas: np.ndarray  # K x R, counts x seconds
    area_errors: Errors  # the same
    heights: np.ndarray  # K x R, along the unit spectrum
    apexes: np.ndarray  # K x R, seconds after the slice's first scan
    errors: np.ndarray  # K x R, of the heights
    significance: np.ndarray  # K x R, heights in standard errors
    edges: np.ndarray  # K x R, the higher end of each profile
    overlaps: np.ndarray  # R x R, cosines between the profiles
    separations: np.ndarray  # R x R, between the apexes in the samples that have both, in peak widths
    shape_errors: np.ndarray  # R, relative departure from one shifted shape
    unexplained: np.ndarray  # R, the lasting residual at its place, against the component itself
    imbalances: np.ndarray  # R, by how much its fitted counts miss the measured ones, summed over the samples


def measure(signal: Signal, fit: ShapeFit | None) -> Measures:
    readings, spectra, elution = signal.readings, signal.spectra, signal.elution
    times, offsets = readings.times, readings.offsets
    positive = np.maximum(elution, 0)
    shapes, parameters = (fit.shapes, fit.parameters) if fit else first_shapes(positive, times, offsets, signal.is_peak)
    units = unit_profiles(shapes, parameters, times, offsets)
    amounts, errors = amounts_and_errors(signal, units)
    departures = elution - units * per_scan(amounts, offsets)
    shape_errors = np.linalg.norm(departures, axis=0) / lengths_or_one(elution, 0)[0]
    heights, apexes = tops(elution, times, offsets)
    smooth = smoothed(positive, offsets)
    directions = positive / lengths_or_one(positive, 0)
    fitted = signal.fitted
    residuals, per_area = signal.residuals, scan_times(times, offsets) * spectra.sum(0)
    return Measures(
        shapes=shapes,
        areas=integrate(elution, times, offsets) * spectra.sum(0),
        area_errors=Errors(*(part * per_area for part in area_errors(fit or ShapeFit.from_profiles(signal)))),
        heights=heights,
        apexes=apexes,
        errors=errors,
        significance=np.maximum(amounts, 0) / errors,
        edges=np.maximum(smooth[:, 0], smooth[np.arange(len(smooth)), np.diff(offsets) - 1]),
        overlaps=directions.T @ directions,
        separations=_separations(heights, apexes, shapes.widths),
        shape_errors=np.maximum(shape_errors, shapes.looseness) if fit else shape_errors,
        unexplained=_unexplained(residuals, positive),
        imbalances=_imbalances(signal, fitted, residuals),
    )


def misfits(signal: Signal, usual_gain: float | None = None) -> tuple[float, np.ndarray]:
    """The root mean square of the residuals in standard deviations: overall, and per sample."""
    fitted, residuals, gains = signal.fitted, signal.residuals, signal.readings.gains
    readings = signal.readings._replace(gains=np.minimum(gains, _NOISIEST * np.float32(usual_gain or np.median(gains))))
    # A reading far above the fit brings its own counting noise.
    squares = residuals**2 / (readings.noise(fitted + np.maximum(residuals, 0) / 2) + (LEEWAY * fitted) ** 2)
    # Readings below the threshold are exactly zero, and would make any fit look good.
    lit = (readings.counts != 0) | (squares > _EXPECTED)
    totals, sizes = (per_slice(values.sum(1, np.float64), readings.offsets) for values in (squares * lit, lit))
    return float(np.sqrt(totals.sum() / max(sizes.sum(), 1))), np.sqrt(totals / np.maximum(sizes, 1))


def _separations(heights: np.ndarray, apexes: np.ndarray, widths: np.ndarray) -> np.ndarray:
    present = np.sqrt(np.maximum(heights, 0))
    apart = weighted_median(apexes[:, :, None] - apexes[:, None], present[:, :, None] * present[:, None])
    return np.abs(apart) / ((widths[:, None] + widths) / 2)


def _imbalances(signal: Signal, fitted: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A robust fit passes over ions that do not follow the spectrum, as when labelling varies between samples."""
    readings, spectra, elution = signal.readings, np.abs(signal.spectra), np.maximum(signal.elution, 0)
    relative = residuals / (np.abs(fitted) + DETECTED * np.sqrt(readings.floors[:, None]))  # N x n
    missed = per_slice(elution * (relative @ spectra.astype(np.float32)), readings.offsets)
    return np.abs(missed).sum(0) / (elution.sum(0) * spectra.sum(0) + 1e-30)


def _unexplained(residuals: np.ndarray, elution: np.ndarray) -> np.ndarray:
    """R. Noise has no share in the product of residuals two scans apart."""
    lasting = np.einsum("tc,tc->t", residuals[2:], residuals[:-2])  # N - 2
    shares = elution[1:-1] * lasting[:, None]
    beyond_chance = np.maximum(shares.sum(0) - 2 * np.linalg.norm(shares, axis=0), 0)
    return np.sqrt(beyond_chance / ((elution**3).sum(0) + 1e-30))


def amounts_and_errors(signal: Signal, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K x R: how much of each unit profile (N x R) the elution holds, and the standard error of that."""
    offsets, overlaps = signal.readings.offsets, units.T @ units + np.eye(units.shape[1]) > 0
    pairs, places, _ = scan_equations(signal, overlaps)
    rows, columns = np.nonzero(np.triu(overlaps))
    products = np.column_stack([units[:, rows] * units[:, columns], np.zeros(len(units))])
    information = per_slice(pairs * products, offsets)[:, places]  # K x R x R, about the amounts
    diagonal = np.einsum("kii->ki", information)
    diagonal += ROUNDING * diagonal + 1e-60
    amounts = per_slice(units * signal.elution, offsets) / (per_slice(units**2, offsets) + 1e-12)
    return amounts, np.sqrt(np.abs(np.einsum("kii->ki", np.linalg.inv(information))))


def integrate(elution: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each scan counts for the time halfway to its neighbours."""
    spans = [np.gradient(one) if len(one) > 1 else np.zeros(1) for one in np.split(times, offsets[1:-1])]
    return per_slice(elution * np.concatenate(spans)[:, None], offsets)


def scan_times(times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """K x 1: seconds from one scan to the next."""
    return ((times[offsets[1:] - 1] - times[offsets[:-1]]) / np.maximum(np.diff(offsets) - 1, 1))[:, None]


def tops(elution: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Height and time of each profile's top, from a parabola through the highest scan and its neighbours."""
    highest = pad(elution, offsets, -np.inf).argmax(1) + offsets[:-1, None]
    before, after = np.maximum(highest - 1, offsets[:-1, None]), np.minimum(highest + 1, offsets[1:, None] - 1)
    left, top, right = (np.take_along_axis(elution, scans, 0) for scans in (before, highest, after))
    inside = (before < highest) & (highest < after)
    step = inside * (right - left) / (2 * (2 * top - left - right) + 1e-300)
    return top + step * (right - left) / 4, times[highest] + step * (times[after] - times[before]) / 2
