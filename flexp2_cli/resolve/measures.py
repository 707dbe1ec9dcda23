"""Each component's position, shape and strength, whichever method fitted it."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.curves import HEIGHT, evaluate
from flexp2_cli.parafac2.data import lengths_or_one, pad, per_scan, per_slice
from flexp2_cli.parafac2.first_shapes import first_shapes, looks_like_peak, smoothed, weighted_median
from flexp2_cli.parafac2.readings import Readings, Weights, fitted_counts
from flexp2_cli.parafac2.refine import Refined
from flexp2_cli.records.shapes import Shapes

DETECTED = 3.0  # standard errors


@dataclass(frozen=True)
class Measures:
    shapes: Shapes
    areas: np.ndarray  # K x R, counts x seconds
    heights: np.ndarray  # K x R, along the unit spectrum
    apexes: np.ndarray  # K x R, seconds after the slice's first scan
    errors: np.ndarray  # K x R, of the heights
    significance: np.ndarray  # K x R, heights in standard errors
    edges: np.ndarray  # K x R, the higher end of each profile
    overlaps: np.ndarray  # R x R, cosines between the profiles
    separations: np.ndarray  # R x R, between the apexes in the samples that have both, in peak widths
    shape_errors: np.ndarray  # R, relative departure from one shifted shape
    spikiness: np.ndarray  # R: 1 for a profile whose neighbouring scans have nothing in common
    shares: np.ndarray  # R, a component's size against that of the other peaks at its place
    distinct_shares: np.ndarray  # R, the same for the part of its spectrum that they cannot mimic
    deviations_above: np.ndarray  # R, the lasting residual at its place, against those peaks
    unexplained: np.ndarray  # R, the same residual against the component itself
    imbalances: np.ndarray  # R, by how much its fitted counts miss the measured ones, summed over the samples
    channel_variances: np.ndarray  # n


def measure(readings: Readings, spectra: np.ndarray, elution: np.ndarray, refined: Refined | None) -> Measures:
    times, offsets = readings.times, readings.offsets
    positive = np.maximum(elution, 0)
    is_peak = looks_like_peak(positive, offsets) if refined is None else refined.shapes.is_peak
    shapes, parameters = first_shapes(positive, times, offsets, is_peak)
    unit_profiles = evaluate(shapes, parameters, times, offsets).slopes[:, :, HEIGHT]
    weights = Weights(readings, refined.channel_variances if refined else None)
    weights.update(spectra, elution, rounds=1 if refined else 3)
    amounts, errors = amounts_and_errors(weights, spectra, elution, unit_profiles)
    departures = elution - unit_profiles * per_scan(amounts, offsets)
    shape_errors = np.linalg.norm(departures, axis=0) / lengths_or_one(elution, 0)[0]
    heights, apexes = tops(elution, times, offsets)
    smooth = smoothed(positive, offsets)
    directions = positive / lengths_or_one(positive, 0)
    fitted = fitted_counts(spectra, positive)
    residuals = (readings.counts - fitted) * readings.usable
    shares, distinct_shares, deviations_above, unexplained = _standing(residuals, spectra, positive, is_peak)
    return Measures(
        shapes=shapes,
        areas=integrate(elution, times, offsets) * spectra.sum(0),
        heights=heights,
        apexes=apexes,
        errors=errors,
        significance=np.maximum(amounts, 0) / errors,
        edges=np.maximum(smooth[:, 0], smooth[np.arange(len(smooth)), np.diff(offsets) - 1]),
        overlaps=directions.T @ directions,
        separations=_separations(heights, apexes, shapes.widths),
        shape_errors=shape_errors if refined is None else np.maximum(shape_errors, refined.shapes.looseness),
        spikiness=1 - (directions[1:] * directions[:-1]).sum(0),
        shares=shares,
        distinct_shares=distinct_shares,
        deviations_above=deviations_above,
        unexplained=unexplained,
        imbalances=_imbalances(readings, fitted, residuals, spectra, positive),
        channel_variances=weights.channel_variances.astype(np.float64),
    )


def _separations(heights: np.ndarray, apexes: np.ndarray, widths: np.ndarray) -> np.ndarray:
    present = np.sqrt(np.maximum(heights, 0))
    apart = weighted_median(apexes[:, :, None] - apexes[:, None], present[:, :, None] * present[:, None])
    return np.abs(apart) / ((widths[:, None] + widths) / 2)


def _imbalances(
    readings: Readings, fitted: np.ndarray, residuals: np.ndarray, spectra: np.ndarray, elution: np.ndarray
) -> np.ndarray:
    """A robust fit passes over ions that do not follow the spectrum, as when labelling varies between samples."""
    relative = residuals / (np.abs(fitted) + 3 * np.sqrt(readings.floors[:, None]).astype(np.float32))
    missed = per_slice(elution * (relative @ np.abs(spectra).astype(np.float32)), readings.offsets)
    return np.abs(missed).sum(0) / (elution.sum(0) * np.abs(spectra).sum(0) + 1e-30)


def _standing(residuals: np.ndarray, spectra: np.ndarray, elution: np.ndarray, is_peak: np.ndarray) -> np.ndarray:
    """4 x R: shares, distinct shares, deviations above and unexplained, as in `Measures`."""
    lasting = np.einsum("tc,tc->t", residuals[2:], residuals[:-2])
    result = np.zeros((4, len(is_peak)))
    for r, own in enumerate(elution.T):
        others = is_peak & (np.arange(len(is_peak)) != r)
        theirs = spectra[:, others]
        above = np.sqrt(np.abs(((elution[:, others] @ (theirs.T @ theirs)) * elution[:, others]).sum(1)))
        distinct = spectra[:, r] - theirs @ np.linalg.lstsq(theirs, spectra[:, r], rcond=1e-8)[0]
        share = own @ own / (own @ above + 1e-9 * own @ own + 1e-300)
        beyond_chance = max(own[1:-1] @ lasting - 2 * np.linalg.norm(own[1:-1] * lasting), 0)
        left = beyond_chance / (np.array([own @ above**2, own @ own**2]) + 1e-30)
        result[:, r] = share, share * np.linalg.norm(distinct), *np.sqrt(left)
    return result


def amounts_and_errors(
    weights: Weights, spectra: np.ndarray, elution: np.ndarray, unit_profiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """K x R: how much of each unit profile the elution holds, and the standard error of that."""
    offsets, grams = weights.readings.offsets, weights.scan_equations(spectra, elution)[0]
    amounts = per_slice(unit_profiles * elution, offsets) / (per_slice(unit_profiles**2, offsets) + 1e-12)
    information = per_slice(grams * unit_profiles[:, :, None] * unit_profiles[:, None], offsets)
    diagonal = np.einsum("kii->ki", information)
    diagonal += 1e-9 * diagonal + 1e-60
    return amounts, np.sqrt(np.abs(np.einsum("kii->ki", np.linalg.inv(information))))


def integrate(elution: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each scan counts for the time halfway to its neighbours."""
    spans = [np.gradient(one) if len(one) > 1 else np.zeros(1) for one in np.split(times, offsets[1:-1])]
    return per_slice(elution * np.concatenate(spans)[:, None], offsets)


def tops(elution: np.ndarray, times: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Height and time of each profile's top, from a parabola through the highest scan and its neighbours."""
    highest = pad(elution, offsets, -np.inf).argmax(1) + offsets[:-1, None]
    before, after = np.maximum(highest - 1, offsets[:-1, None]), np.minimum(highest + 1, offsets[1:, None] - 1)
    left, top, right = (np.take_along_axis(elution, scans, 0) for scans in (before, highest, after))
    inside = (before < highest) & (highest < after)
    step = inside * (right - left) / (2 * (2 * top - left - right) + 1e-300)
    return top + step * (right - left) / 4, times[highest] + step * (times[after] - times[before]) / 2
