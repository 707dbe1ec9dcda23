"""The best spectra for given profiles."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.weights import channel_equations

# Under a far larger peak, an ion that the two share is measured no better than this share of its leeway.
_SHARED_ION_ERROR = 0.25
_STRAYING = 2.0  # leeways, as the prior's standard deviation; a wide one lets the data decide
_MOST_SHRINKAGE, _MOST_DOUBT = 1e4, 1e3  # more would change nothing, and spoil the equations
_LEAST_OWN = 0.05  # of its top ion, for a component that has no ion to itself


@dataclass(frozen=True)
class Spectra:
    """All n x R. The cost is the one of the weighted readings, with the profiles held."""

    values: np.ndarray
    pulls: np.ndarray  # minus half the gradient of the cost; zero but for entries that are held at zero
    curvatures: np.ndarray  # half its second derivative
    stiffness: np.ndarray  # the same, when the channel's other entries may follow
    shrinkage: np.ndarray  # the precision of the prior that draws an entry to zero


def levels_at_apexes(elution: np.ndarray) -> np.ndarray:
    """[j, r]: the level of j at the apex of r, against that of r."""
    levels = elution.T @ elution**2
    return levels / (np.diag(levels) + 1e-300)


def best_spectra(signal: Signal, overlaps: np.ndarray) -> Spectra:
    """Weighted nonnegative least squares for each channel. `overlaps` (R x R) says which profiles meet."""
    equations = channel_equations(signal, overlaps, signal.elution)
    above = levels_at_apexes(np.maximum(signal.elution, 0))
    np.fill_diagonal(above, 0)
    straying = signal.spectra * np.clip(signal.apex_leeways, 0, LEEWAY) * signal.is_peak
    swamped = _doubt(signal.spectra, straying @ above) / _SHARED_ION_ERROR
    return _solve(equations.grams(), equations.pulls, signal, np.minimum(swamped**4, _MOST_SHRINKAGE))


def cleanest_spectra(signal: Signal) -> Spectra:
    """The same, where each ion of a tall peak may lead, flatten or tail on its own.

    Such deviations would otherwise end up in the spectra of the small peaks under it.
    """
    rank, noise = len(signal.is_peak), np.sqrt(signal.readings.floors.mean())
    tall = np.flatnonzero(signal.is_peak & (LEEWAY * signal.elution.max(0) * signal.spectra.max(0) > noise))
    deviations = signal.deviations(tall)
    profiles = np.hstack([signal.elution, *deviations])
    equations = channel_equations(signal, profiles.T @ profiles + np.eye(profiles.shape[1]) != 0, profiles)
    grams, pulls = equations.grams(), equations.pulls.astype(np.float64)
    precisions = np.tile(
        (_STRAYING * signal.apex_leeways[tall] * signal.spread_spectra[:, tall] + 1e-9) ** -2, len(deviations)
    )
    np.einsum("cii->ci", grams)[:, rank:] += precisions
    # Eliminate the Q deviations of each channel.
    links = grams[:, :rank, rank:]
    taken = np.linalg.solve(grams[:, rank:, rank:], links.mT).mT  # n x R x Q
    pulls = pulls[:, :rank] - np.einsum("crq,cq->cr", taken, pulls[:, rank:])
    return _solve(grams[:, :rank, :rank] - taken @ links.mT, pulls, signal, 0.0)


def _solve(grams: np.ndarray, pulls: np.ndarray, signal: Signal, swamped: np.ndarray | float) -> Spectra:
    """`swamped` (n x R) draws entries to zero, in units of their curvature."""
    grams, before = np.ascontiguousarray(grams), signal.spectra
    diagonal = np.einsum("cii->ci", grams)
    curvatures, given = np.maximum(diagonal, 1e-30), np.einsum("cij,cj->ci", grams, before)
    straying = before * np.minimum(signal.apex_leeways, LEEWAY)
    others = np.einsum("cij,cj->ci", grams, straying) / curvatures - straying  # n x R: the neighbours' leeway
    shrinkage = curvatures * (_doubt(before, others) ** 2 + swamped)
    diagonal[:] = curvatures + shrinkage
    cross, values = pulls + given, np.ascontiguousarray(np.maximum(before, 0))
    solve_nonnegative(grams, cross, values)
    stiffness = 1 / np.abs(np.einsum("cii->ci", np.linalg.inv(grams)))
    return Spectra(values, cross - np.einsum("cij,cj->ci", grams, values), curvatures, stiffness, shrinkage)


def _doubt(spectra: np.ndarray, others: np.ndarray) -> np.ndarray:
    """n x R: the error that the leeway of the neighbours' ions (`others`) gives an entry, against the top ion.

    An entry that this error swamps is better left out than filled with the neighbours' deviations.
    """
    top_own_ion = np.maximum((spectra - 2 * others).max(0), _LEAST_OWN * spectra.max(0))
    return np.minimum(_SHARED_ION_ERROR * np.abs(others) / (top_own_ion + 1e-30), _MOST_DOUBT)
