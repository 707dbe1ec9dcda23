"""How well each ion of a spectrum is known to the test (equation 8).

What a peak's ions do in every run alike proves nothing by being seen in many.
"""

import numpy as np

from flexp2_cli.refine.background import share_of_background
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.shape import SHIFT
from flexp2_cli.refine.signal import Weighed, error_profiles, straying_spectra
from flexp2_cli.refine.spectra import IonEquations, ion_equations
from flexp2_cli.resolve.overlap import Overlap
from flexp2_cli.tuning import BY_CHANCE, ION_PRECISION, LINGERING, YIELD_SPREAD

_RUNS_TO_DOUBLE_NOISE = 20  # each run's height and shift can be fitted to noise too
_BROAD = 1.5  # a power above 1, as a real background bends more than its broken line
_TAKEN_ERROR = 0.5  # ions that a neighbour would take up stray this much as its own do
_AT_APEX = 2.0  # model errors, by which an ion may stray there in every run
_LINGERING_DELAY = 2.0  # widths after the apex, by which a lingering tail has had its top
_PRESENT = 0.02  # of the largest amount: a run with less says nothing of how two compounds go together


def tested_spectra(fit: Fit, weighed: Weighed, overlap: Overlap) -> tuple[np.ndarray, np.ndarray]:
    """R x n each: the spectra under the test's weights, and their precisions."""
    values, precisions = _with_free_neighbours(ion_equations(fit, weighed), fit.compounds.spectra, overlap)
    precisions /= _inflation(fit, overlap)[:, None]
    in_step, systematic = _in_step(overlap)[:, None], _systematic(fit, overlap, values)
    precisions *= 1 - in_step + in_step / (1 + in_step * precisions * systematic**2)
    precisions /= 1 + precisions * (ION_PRECISION * values.max(1, keepdims=True)) ** 2
    return values, precisions


def _with_free_neighbours(
    equations: IonEquations, spectra: np.ndarray, overlap: Overlap
) -> tuple[np.ndarray, np.ndarray]:
    """An ion that may count is solved again without the compound, and its precision read from the rise in cost."""
    cross, values = equations.cross(spectra), np.ascontiguousarray(spectra.T, float)
    solve_nonnegative(equations.grams, cross, values)
    precisions = equations.curvatures * (overlap.distinct / overlap.lengths) ** 2
    ions, owners = np.nonzero(equations.curvatures * values**2 > BY_CHANCE)
    grams, without = equations.grams[ions], values[ions]
    grams[np.arange(len(ions)), owners, owners] = 0
    solve_nonnegative(grams, cross[ions], without)
    grams, changes = equations.grams[ions], without - values[ions]
    rises = (changes * ((grams @ (without + values[ions])[:, :, None])[:, :, 0] - 2 * cross[ions])).sum(1)
    precisions[ions, owners] = np.maximum(rises, 0) / values[ions, owners] ** 2
    return values.T, precisions.T


def _inflation(fit: Fit, overlap: Overlap) -> np.ndarray:
    """R: of the variances, for what else could be fitted to the same noise."""
    runs = overlap.amounts.sum(0) ** 2 / ((overlap.amounts**2).sum(0) + 1e-100)
    unlike_background = np.maximum(1 - share_of_background(overlap.profiles, fit.readings), 1e-6)
    return (1 + runs / _RUNS_TO_DOUBLE_NOISE) / unlike_background**_BROAD


def _in_step(overlap: Overlap) -> np.ndarray:
    """R, from 0 to 1: how far its own part of the profile rises and falls with its neighbours, from run to run."""
    differing = out_of_step(overlap.amounts, overlap.amounts @ overlap.under.T)
    return 1 - np.minimum(differing * overlap.lengths / overlap.distinct, 1) ** 2


def out_of_step(amounts: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """For each column of both (K x R): the share of the amounts that no parabola in the loads gives."""
    amounts, loads = amounts / (np.linalg.norm(amounts, axis=0) + 1e-100), loads / (loads.max(0) + 1e-100)
    curves = np.stack([loads.T, loads.T**2], axis=2)  # R x K x 2
    # A line and a parabola are the same where all loads are equal.
    factors = np.linalg.solve(curves.mT @ curves + 1e-6 * np.eye(2), curves.mT @ amounts.T[:, :, None])
    left = ((amounts.T - (curves @ factors)[:, :, 0]) ** 2).sum(1)
    runs = np.count_nonzero(np.maximum(loads, amounts / (amounts.max(0) + 1e-100)) > _PRESENT, axis=0)
    return np.sqrt(np.maximum(left * runs / np.maximum(runs - 2, 1) - YIELD_SPREAD**2, 0))


def _systematic(fit: Fit, overlap: Overlap, values: np.ndarray) -> np.ndarray:
    """R x n: how large an entry of its spectrum the neighbours could bring about by straying."""
    room = systematic_errors(fit, overlap) / overlap.distinct[:, None]
    taken = _TAKEN_ERROR * (room * np.minimum(overlap.under, 1)).sum(1, keepdims=True)
    return room @ straying_spectra(fit) + taken * values


def systematic_errors(fit: Fit, overlap: Overlap) -> np.ndarray:
    """[r, j]: the length of the deviation along profile r that an ion of j may show in every run."""
    band, elution, compounds = fit.band, fit.elution, fit.compounds
    profiles, amounts = overlap.profiles, overlap.amounts
    heights, model_errors = fit.heights.ravel()[band.owners] + 1e-30, compounds.model_errors[band.compounds]
    room = np.maximum(_AT_APEX * model_errors * elution, error_profiles(fit, compounds.model_errors))
    tailing = fit.curves.sides * np.maximum(1 - elution / heights, 0) * elution / (1 + elution / (LINGERING * heights))
    # Ions that linger begin to do so at the apex. What rises only later is no such tail.
    apexes = compounds.times + fit.parameters[:, :, SHIFT]
    later = ((amounts * apexes).sum(0)[:, None] - amounts.T @ apexes) / (amounts.sum(0) + 1e-100)[:, None]
    is_prompt = 1 / (1 + (np.maximum(later, 0) / (_LINGERING_DELAY * compounds.widths[:, None])) ** 4)
    along = profiles @ band.dense(room).T + is_prompt * (profiles @ band.dense(tailing).T)
    return along * (1 - np.eye(fit.rank)) / (np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-100)
