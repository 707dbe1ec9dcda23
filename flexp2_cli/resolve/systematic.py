"""What a peak's ions do in every run alike proves nothing by being seen in many (equation 8)."""

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.shape import SHIFT
from flexp2_cli.refine.signal import error_profiles
from flexp2_cli.tuning import LINGERING, YIELD_SPREAD

_AT_APEX = 2.0  # model errors
_LINGERING_DELAY = 2.0  # widths after the apex, by which such a tail has had its top
# Through skew and overload, the ions of one compound can differ this much in their course.
_SAME_COURSE, _SAME_APEX, _SAME_AMOUNTS = 0.9, 0.35, 0.1  # cosine; peak widths; share that is out of step
_SHIFTING_CLUSTERS = 0.2  # more may be out of step, where only the ratios within isotope clusters differ
_CLUSTER = 3.5  # m/z
_IN_CLUSTER = 0.1  # of an ion: what the neighbour must have near it. Less is noise
_PRESENT = 0.02  # of the largest amount


def parts_of_others(fit: Fit, products: np.ndarray, amounts: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of a smaller compound and a larger one that have one apex and keep in step, so that they are one.

    `products` (R x R) are those of the profiles, and `amounts` (K x R) their sums.
    """
    lengths, band = np.sqrt(np.diag(products)), fit.band
    is_alike = (products > _SAME_COURSE * np.outer(lengths, lengths)) & (lengths[:, None] < lengths)
    if not is_alike.any():
        return []
    sizes = band.sums(fit.elution**2) + 1e-30
    centres, pairs = band.sums(fit.elution**2 * fit.readings.times[band.scans]) / sizes, []
    for r, larger in np.argwhere(is_alike).tolist():
        apart = np.average(np.abs(centres[:, r] - centres[:, larger]), weights=np.sqrt(sizes[:, r] * sizes[:, larger]))
        if apart < _SAME_APEX * fit.compounds.widths[larger]:
            differing = out_of_step(amounts[:, [r, larger]], amounts[:, [larger, r]]).max()
            pairs += [(r, larger)] * bool(
                differing < _SAME_AMOUNTS + _SHIFTING_CLUSTERS * _in_clusters(fit, r, larger) ** 4
            )
    return pairs


def _in_clusters(fit: Fit, r: int, larger: int) -> float:
    """How much of its spectrum lies in the neighbour's isotope clusters."""
    mz, own = fit.readings.mz, fit.compounds.spectra[r]
    ions = np.flatnonzero(own)
    theirs = ((np.abs(mz[ions, None] - mz) < _CLUSTER) * fit.compounds.spectra[larger]).max(1)
    return float(own[ions] ** 2 @ (theirs > _IN_CLUSTER * own[ions]))


def out_of_step(amounts: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """For each column of both (K x R): the share of the amounts that no parabola in the loads gives."""
    amounts, loads = amounts / (np.linalg.norm(amounts, axis=0) + 1e-100), loads / (loads.max(0) + 1e-100)
    curves = np.stack([loads.T, loads.T**2], axis=2)  # R x K x 2
    # A line and a parabola are the same where all loads are equal.
    factors = np.linalg.solve(curves.mT @ curves + 1e-6 * np.eye(2), curves.mT @ amounts.T[:, :, None])
    left = ((amounts.T - (curves @ factors)[:, :, 0]) ** 2).sum(1)
    runs = np.count_nonzero(np.maximum(loads, amounts / (amounts.max(0) + 1e-100)) > _PRESENT, axis=0)
    return np.sqrt(np.maximum(left * runs / np.maximum(runs - 2, 1) - YIELD_SPREAD**2, 0))


def systematic_errors(fit: Fit, profiles: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """[r, j]: the length of the deviation along profile r that an ion of j may show in every run."""
    band, elution, compounds = fit.band, fit.elution, fit.compounds
    heights, model_errors = fit.heights.ravel()[band.owners] + 1e-30, compounds.model_errors[band.owners % fit.rank]
    room = np.maximum(_AT_APEX * model_errors * elution, error_profiles(fit, compounds.model_errors))
    tailing = fit.curves.sides * np.maximum(1 - elution / heights, 0) * elution / (1 + elution / (LINGERING * heights))
    # Ions that linger begin to do so at the apex. What rises only later is no such tail.
    apexes = compounds.times + fit.parameters[:, :, SHIFT]
    later = ((amounts * apexes).sum(0)[:, None] - amounts.T @ apexes) / (amounts.sum(0) + 1e-100)[:, None]
    is_prompt = 1 / (1 + (np.maximum(later, 0) / (_LINGERING_DELAY * compounds.widths[:, None])) ** 4)
    along = profiles @ band.dense(room).T + is_prompt * (profiles @ band.dense(tailing).T)
    return along * (1 - np.eye(fit.rank)) / (np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-100)
