"""The one test of whether a component is a compound.

Take the component away, and let its neighbours do all that they may do anyway: take up its ions into their spectra,
and take up its signal into their profiles, so long as each keeps one top. The evidence is the chi-square of what they
cannot cover. Its unit is the noise plus the leeway of all that elutes there, and the leeway does not average out
over scans. An ion on which the neighbours are silent thus counts in full, and one of theirs little. Nor does the leeway
average out over samples, as far as the component rises and falls with its neighbours (`habits.py`).
"""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.data import per_scan, per_slice
from flexp2_cli.parafac2.unimodal import unimodal_peaks
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.refine.weights import normal_equations
from flexp2_cli.resolve.habits import habitual_room, is_part_of, share_in_step
from flexp2_cli.resolve.patch import Patch, unsteadiness, weigh_patch

ENOUGH = 40.0  # chi-square: one ion at seven standard deviations, or three at 4.7
BY_CHANCE = 9.0  # chi-square: one of some hundred ions reaches this anyway, so each counts only beyond it
_ROGUE = 40.0  # chi-square, beyond which an ion counts ever less: any one ion may misbehave
_PURITY = 0.007  # of its top ion: no spectrum is known better, however tall the peak
_FLICKER = 0.4  # an ion that jumps about from scan to scan is uncertain by this share of that, in any number of scans
_TAKEN_HABIT = 0.5  # ions that a neighbour would take up stray this much as its own do
_OWN_IONS, _THEIR_IONS = 48, 24  # that are looked at
_TOUCHING = 1e-3  # cosine between mean profiles, which two bells have five widths apart
_SAMPLES_TO_DOUBLE_NOISE = 20  # each sample's height and shift can be fitted to noise too
_STEEPEST = 7.0  # the top of the narrowest peak, against the scans beside it
_OWN_NOISE = 1 / 3  # with this share of a peak's own counting noise, chi-square is close to Poisson's deviance


@dataclass(frozen=True)
class Verdict:
    evidence: float
    alone: float  # the evidence, if no neighbour's profile could change
    hosts: np.ndarray  # R: how much of its profile each neighbour's would take up


def judge(signal: Signal, r: int, spectra_are_known: bool = False) -> Verdict:
    """Test component r. The spectra have unit length."""
    offsets, hosts = signal.readings.offsets, np.zeros(len(signal.is_peak))
    profile = lasting(np.maximum(signal.elution[:, r], 0), _STEEPEST)
    if not (profile.any() and signal.spectra[:, r].any()):
        return Verdict(0.0, 0.0, hosts)
    near = neighbours(signal, r)
    for j in near[signal.is_peak[near] & signal.is_peak[r]]:
        if not spectra_are_known and is_part_of(signal, r, j):
            hosts[j] = signal.spectra[:, r] @ signal.spectra[:, j]
            return Verdict(0.0, 0.0, hosts)
    scans = np.flatnonzero(profile + np.abs(signal.elution) @ (np.isin(np.arange(len(hosts)), near) & signal.is_peak))
    ions = _telling_ions(signal, r, near, profile)
    spectrum, theirs = signal.spectra[ions, r], signal.spectra[ions][:, near]
    cells, others = _effective_count(profile), signal.elution[scans][:, near]
    # How much of the profile each neighbour's spectrum would take up. Those ions can then stray like its own.
    under = _nonnegative(others.T @ others, others.T @ profile[scans])
    taken = under * (not spectra_are_known)
    straying = signal.spread_spectra[ions][:, near] + np.outer(spectrum, taken)
    leeways = signal.leeway_profiles[scans][:, near] @ (np.sqrt(cells) * straying.T).astype(np.float32)
    inflation = 1 + _effective_count(per_slice(profile, offsets)) / _SAMPLES_TO_DOUBLE_NOISE
    patch = weigh_patch(signal, scans, ions, profile[scans], _noisy_levels(signal, r, scans, ions), leeways, inflation)
    free = others[:, :0] if spectra_are_known else others
    spectrum, information = _refitted(patch, profile[scans], free, spectrum, theirs[:, : free.shape[1]])
    distinct = np.linalg.norm(profile[scans] - others @ taken) + 1e-30
    in_step = share_in_step(profile, signal.elution[:, near] @ (under * signal.is_peak[near]), distinct, offsets)
    habit = (theirs + _TAKEN_HABIT * np.outer(spectrum, taken)) @ habitual_room(signal, profile, near) / distinct
    information *= 1 - in_step + in_step / (1 + in_step * information * habit**2)
    unsteady = unsteadiness(patch, signal.readings.channel_floors[ions], profile.max(), spectrum)
    information /= 1 + information * ((_PURITY * spectrum.max()) ** 2 + _FLICKER**2 * unsteady)

    def beyond_chance(left: np.ndarray) -> float:
        return float(np.maximum(_ROGUE * np.log((_ROGUE + information * left**2) / (_ROGUE + BY_CHANCE)), 0).sum())

    gram, cross = (theirs.T * information) @ theirs, (theirs.T * information) @ spectrum
    shares = _nonnegative(gram, cross)
    # What a profile cannot take up without a second top grows with about the square of the share.
    prices = np.zeros(len(near))
    for j in np.flatnonzero(shares**2 * np.diag(gram) > BY_CHANCE):
        misshapen, level = _misshapen(signal, near[j], shares[j] * profile), signal.elution[:, near[j]]
        ragged = max(signal.apex_leeways[near[j]], LEEWAY) if signal.is_peak[near[j]] else LEEWAY
        variances = (
            1 / (patch.precisions @ (theirs[:, j] ** 2).astype(np.float32) + 1e-30)
            + cells * (ragged * level[scans]) ** 2
        )
        prices[j] = (misshapen[scans] ** 2 / variances).sum() / shares[j] ** 2
    hosts[near] = shares = _nonnegative(gram + np.diag(prices), cross)
    return Verdict(beyond_chance(spectrum - theirs @ shares) + prices @ shares**2, beyond_chance(spectrum), hosts)


def lasting(values: np.ndarray, steepest: float) -> np.ndarray:
    """Along the first axis, nothing above `steepest` times both its neighbours: a spike of one scan is no compound."""
    result = values.copy()
    np.minimum(values[1:-1], steepest * np.maximum(values[:-2], values[2:]), out=result[1:-1])
    if len(values) > 1:
        result[[0, -1]] = np.minimum(values[[0, -1]], steepest * values[[1, -2]])
    return result


def neighbours(signal: Signal, r: int) -> np.ndarray:
    """The components at its time, in its samples or in others."""
    means = signal.padded.sum(1)  # R x m
    lengths = np.linalg.norm(means, axis=1)
    touching = means @ means[r] > _TOUCHING * lengths[r] * lengths
    touching[r] = False
    if not signal.is_peak[r] and signal.is_peak.sum() == len(touching) - 1:
        touching[:] = False  # or peaks would be strung together in place of the only background
    return np.flatnonzero(touching)


def _effective_count(values: np.ndarray) -> float:
    return float(values.sum() ** 2 / (values @ values))


def _telling_ions(signal: Signal, r: int, near: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Its own clearest ions, and those that a neighbour with a like spectrum would bring along."""
    spectra, readings, size = signal.spectra, signal.readings, profile @ profile
    under = profile @ signal.elution / size  # R: each component's level, in units of the profile
    counting = readings.gains.mean() * np.maximum(spectra @ under, 0) * (profile**2 @ profile) / size
    variances = (readings.floors.mean() + readings.channel_floors + counting) / size
    variances += (LEEWAY * signal.spread_spectra @ under) ** 2
    brought = spectra[:, near] @ (spectra[:, r] @ spectra[:, near])
    own, theirs = (np.argsort(-merit, kind="stable") for merit in (spectra[:, r] ** 2 / variances, brought))
    return np.union1d(own[:_OWN_IONS], theirs[:_THEIR_IONS])


def _noisy_levels(signal: Signal, r: int, scans: np.ndarray, ions: np.ndarray) -> np.ndarray:
    """Scans x ions: the signal whose counting noise the test allows for."""
    shares = np.where(np.arange(len(signal.is_peak)) == r, _OWN_NOISE, 1)
    return signal.elution[scans].astype(np.float32) @ (signal.spectra[ions] * shares).T.astype(np.float32)


def _refitted(
    patch: Patch, profile: np.ndarray, others: np.ndarray, spectrum: np.ndarray, theirs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per ion: the component's intensity under these weights, and its precision when the others' are free too."""
    profiles = np.column_stack([profile, others]).astype(np.float32)
    equations = normal_equations(patch.weights.T, patch.pulls.T, profiles, profiles.T @ profiles != 0)
    grams = equations.grams()
    best = np.maximum(np.column_stack([spectrum, theirs]), 0, order="C")
    solve_nonnegative(grams, equations.pulls + np.einsum("cij,cj->ci", grams, best), best)
    own, cross, grams = grams[:, 0, 0], grams[:, 0, 1:], grams[:, 1:, 1:]
    # A neighbour can give up as much of an ion as it has.
    spare = best[:, 1:] / np.maximum(best[:, :1], 1e-3)
    taken = spare.copy(order="C")
    solve_nonnegative(grams, cross + np.einsum("cij,cj->ci", grams, spare), taken)
    taken -= spare
    covered = np.einsum("ci,ci->c", taken, 2 * cross - np.einsum("cij,cj->ci", grams, taken))
    return best[:, 0], np.maximum(own - covered, 0)


def _nonnegative(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    values = np.zeros((1, len(cross)))
    solve_nonnegative(gram[None], cross[None], values)
    return values[0]


def _misshapen(signal: Signal, host: int, added: np.ndarray) -> np.ndarray:
    """N: what would be wrong with the host's profile if it took this up.

    A peak may have any shape with one top. A background is a straight line under a peak.
    """
    offsets, own, yes = signal.readings.offsets, signal.elution[:, [host]], np.ones(1, bool)
    if signal.is_peak[host]:
        both = unimodal_peaks(own, offsets, yes) + added[:, None]
        return (both - unimodal_peaks(both, offsets, yes))[:, 0]
    times, sizes = signal.readings.times, np.diff(offsets)
    centred = times - per_scan(per_slice(times, offsets) / sizes, offsets)
    slopes = per_slice(centred * added, offsets) / (per_slice(centred**2, offsets) + 1e-30)
    line = per_scan(per_slice(added, offsets) / sizes, offsets) + per_scan(slopes, offsets) * centred
    return added - line
