"""How far each compound's ions stray from one fixed spectrum, as measured on what the fit leaves."""

import numpy as np

from flexp2_cli.parafac2.data import per_scan
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.threshold import residuals_of

_LEEWAY_RANGE = 0.005, 0.25
_ROUGHEST_BACKGROUND = 0.15
# A deviation can be fitted in part, above all by a component that is there for no other reason.
_LEEWAY_PER_MISFIT = 2.0
_STRONG_IONS = 20
_MOSTLY = 0.8  # of a reading, for it to count as one component's own
_NEAR_APEX = 0.3  # of the height
_CLIP, _CLIPPED_MEAN = 5.0, 0.955  # variances; and the mean of normal squares that are cut off there
_CONVICTION = 1.0  # readings that the usual leeway counts as
_ROUNDS = 8
_STEADIEST = 25  # times less variance than usual, at most


def measure_leeways(signal: Signal) -> np.ndarray:
    """R: by what share of their height each peak's ions stray, from what the fit leaves of its strong ones."""
    leeways = np.full(len(signal.is_peak), LEEWAY)
    for r in np.flatnonzero(signal.is_peak).tolist():
        squares, noise = _misfits_at_apexes(signal, r)
        leeways[r] = _LEEWAY_PER_MISFIT * np.sqrt(_excess_variance(squares, noise, (LEEWAY / _LEEWAY_PER_MISFIT) ** 2))
    leeways[~signal.is_peak] = _background_leeway(signal)
    return np.clip(leeways, *_LEEWAY_RANGE)


def _misfits_at_apexes(signal: Signal, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Squared residuals and their noise, against the ion's height, for the strong readings that are this peak's own."""
    readings, profile, offsets = signal.readings, signal.elution[:, r], signal.readings.offsets
    heights, spectrum = per_scan(np.maximum.reduceat(profile, offsets[:-1]), offsets), signal.spectra[:, r]
    scans, ions = np.flatnonzero(profile > _NEAR_APEX * heights), np.argsort(-spectrum, kind="stable")[:_STRONG_IONS]
    cells = scans[:, None] * len(spectrum) + ions  # into the flat N x n
    levels = np.maximum(signal.fitted.take(cells), 1e-10)
    cells = cells[np.outer(profile[scans], spectrum[ions]) > _MOSTLY * levels]
    cells = cells[readings.usable.take(cells) > 0]
    scans, ions = np.divmod(cells, len(spectrum))
    levels, tops = signal.fitted.take(cells), heights[scans] * spectrum[ions] + 1e-10
    noise = readings.floors[scans] + readings.channel_floors[ions] + readings.gains[scans] * np.maximum(levels, 0)
    return ((readings.counts.take(cells) - levels) / tops) ** 2, noise / tops**2


def _background_leeway(signal: Signal) -> float:
    """A real background is a sum of peaks too small to tell apart. That shows as residuals which outlast a scan."""
    flat = ~signal.is_peak
    ions = np.argsort(-signal.spectra[:, flat] @ signal.elution[:, flat].sum(0), kind="stable")[:_STRONG_IONS]
    readings, total = signal.readings.channels(ions), signal.fitted.take(ions, axis=1)
    levels = (signal.elution[:, flat] @ signal.spectra[ions][:, flat].T).astype(np.float32)
    deviations = np.sqrt(readings.noise(total))
    is_bare = levels > _MOSTLY * total
    scores, sizes = np.clip(residuals_of(readings, total) / deviations, -2, 2) * is_bare, levels / deviations * is_bare
    products = scores[2:] * scores[:-2]
    beyond_chance = max(products.sum() - 2 * np.linalg.norm(products), 0)
    return min(float(np.sqrt(beyond_chance / ((sizes[2:] * sizes[:-2]).sum() + 1e-30))), _ROUGHEST_BACKGROUND)


def _excess_variance(squares: np.ndarray, noise: np.ndarray, usual: float) -> float:
    """What the squares hold beyond their noise, where they can tell. One that a minor disturbs counts little."""
    variance = usual
    for _ in range(_ROUNDS):
        # The noise itself is known only roughly, so a noisy reading must not vouch for a large excess.
        weights = (1 / (1 + 4 * noise / max(variance, usual))) ** 2
        excess = np.minimum(squares, _CLIP * (variance + noise)) / _CLIPPED_MEAN - noise
        variance = max(
            ((weights * excess).sum() + _CONVICTION * usual) / (weights.sum() + _CONVICTION), usual / _STEADIEST
        )
    return float(variance)
