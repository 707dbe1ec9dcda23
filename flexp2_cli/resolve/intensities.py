"""How well each ion of a component is known, when the neighbours' spectra may take it up and their ions may stray."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.refine.nonnegative import nonnegative_solution, solve_nonnegative
from flexp2_cli.refine.weights import normal_equations
from flexp2_cli.resolve.habits import habitual_room, share_in_step
from flexp2_cli.resolve.patch import Patch, unsteadiness, weigh_patch
from flexp2_cli.resolve.surroundings import Surroundings, effective_count

_PURITY = 0.007  # of its top ion: no spectrum is known better, however tall the peak
_FLICKER = 0.4  # an ion that jumps about from scan to scan is uncertain by this share of that, in any number of scans
_TAKEN_HABIT = 0.5  # ions that a neighbour would take up stray this much as its own do
_SAMPLES_TO_DOUBLE_NOISE = 20  # each sample's height and shift can be fitted to noise too
_OWN_NOISE = 1 / 3  # with this share of a peak's own counting noise, chi-square is close to Poisson's deviance
_FAINTEST_ION = 1e-3  # of a unit spectrum; keeps the neighbours' ratios to an absent ion finite


class Intensities(NamedTuple):
    values: np.ndarray  # q, the component's spectrum under the weights of the test
    precisions: np.ndarray  # q, inverse variances
    patch: Patch


def measure_intensities(around: Surroundings, spectra_are_known: bool) -> Intensities:
    signal, profile, others = around.signal, around.profile[around.scans], around.their_profiles
    under = nonnegative_solution(others.T @ others, others.T @ profile)  # J: the part of the profile that each one has
    taken = under * (not spectra_are_known)  # J: how much of the spectrum each neighbour's would take up
    patch = _weighed(around, taken)
    free = slice(0 if spectra_are_known else None)
    spectrum = signal.spectra[around.ions, around.r]
    values, precisions = _refitted(patch, profile, others[:, free], spectrum, around.their_spectra[:, free])
    precisions *= _share_beyond_habits(around, values, precisions, under, taken)
    unsteady = unsteadiness(patch, signal.readings.channel_floors[around.ions], around.profile.max(), values)
    precisions /= 1 + precisions * ((_PURITY * values.max()) ** 2 + _FLICKER**2 * unsteady)
    return Intensities(values, precisions, patch)


def _weighed(around: Surroundings, taken: np.ndarray) -> Patch:
    """Ions that a neighbour takes up can stray like its own. Leeway does not average out over scans."""
    signal, scans, ions, near = around.signal, around.scans, around.ions, around.near
    straying = signal.spread_spectra[ions][:, near] + np.outer(signal.spectra[ions, around.r], taken)  # q x J
    leeways = signal.leeway_profiles[scans][:, near] @ (np.sqrt(around.scan_count) * straying.T).astype(np.float32)
    noise_shares = np.where(np.arange(len(signal.is_peak)) == around.r, _OWN_NOISE, 1)  # R
    levels = signal.elution[scans].astype(np.float32) @ (signal.spectra[ions] * noise_shares).T.astype(np.float32)
    inflation = 1 + effective_count(per_slice(around.profile, signal.readings.offsets)) / _SAMPLES_TO_DOUBLE_NOISE
    return weigh_patch(signal, scans, ions, around.profile[scans], levels, leeways, inflation)


def _refitted(
    patch: Patch, profile: np.ndarray, others: np.ndarray, spectrum: np.ndarray, theirs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per ion: the component's intensity under these weights, and its precision when the others' are free too."""
    profiles = np.column_stack([profile, others]).astype(np.float32)  # m x (1 + J)
    equations = normal_equations(patch.weights.T, patch.pulls.T, profiles, profiles.T @ profiles != 0)
    grams = equations.grams()  # q x (1 + J) x (1 + J)
    best = np.maximum(np.column_stack([spectrum, theirs]), 0, order="C")  # q x (1 + J)
    solve_nonnegative(grams, equations.pulls + np.einsum("cij,cj->ci", grams, best), best)
    own, cross, grams = grams[:, 0, 0], grams[:, 0, 1:], grams[:, 1:, 1:]
    # How far the neighbours can stand in for one unit of each ion. One can give up as much of it as it has.
    spare = best[:, 1:] / np.maximum(best[:, :1], _FAINTEST_ION)  # q x J
    changes = spare.copy(order="C")
    solve_nonnegative(grams, cross + np.einsum("cij,cj->ci", grams, spare), changes)
    changes -= spare
    covered = np.einsum("ci,ci->c", changes, 2 * cross - np.einsum("cij,cj->ci", grams, changes))  # q, chi-square
    return best[:, 0], np.maximum(own - covered, 0)


def _share_beyond_habits(
    around: Surroundings, values: np.ndarray, precisions: np.ndarray, under: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """q: the share of each precision that is left, as far as the component keeps in step with the peaks above it."""
    signal, profile, near = around.signal, around.profile, around.near
    distinct = np.linalg.norm(profile[around.scans] - around.their_profiles @ taken) + 1e-30
    above = signal.elution[:, near] @ (under * signal.is_peak[near])  # N
    in_step = share_in_step(profile, above, distinct, signal.readings.offsets)
    strays = around.their_spectra + _TAKEN_HABIT * np.outer(values, taken)  # q x J
    habits = strays @ habitual_room(signal, profile, near) / distinct  # q, as standard deviations
    return 1 - in_step + in_step / (1 + in_step * precisions * habits**2)
