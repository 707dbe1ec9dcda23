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
from flexp2_cli.refine.nonnegative import nonnegative_solution
from flexp2_cli.refine.signal import LEEWAY, Signal
from flexp2_cli.resolve.habits import is_part_of
from flexp2_cli.resolve.intensities import measure_intensities
from flexp2_cli.resolve.patch import Patch
from flexp2_cli.resolve.surroundings import Surroundings, neighbours

ENOUGH = 40.0  # chi-square: one ion at seven standard deviations, or three at 4.7
BY_CHANCE = 9.0  # chi-square: one of some hundred ions reaches this anyway, so each counts only beyond it
_ROGUE = 40.0  # chi-square, beyond which an ion counts ever less: any one ion may misbehave
_STEEPEST = 7.0  # the top of the narrowest peak, against the scans beside it


@dataclass(frozen=True)
class Verdict:
    evidence: float
    alone: float  # the evidence, if no neighbour's profile could change
    hosts: np.ndarray  # R: how much of its profile each neighbour's would take up


def judge(signal: Signal, r: int, spectra_are_known: bool = False) -> Verdict:
    """Test component r. The spectra have unit length."""
    hosts = np.zeros(len(signal.is_peak))
    profile = lasting(np.maximum(signal.elution[:, r], 0), _STEEPEST)
    if not (profile.any() and signal.spectra[:, r].any()):
        return Verdict(0.0, 0.0, hosts)
    near = neighbours(signal, r)
    for j in near[signal.is_peak[near] & signal.is_peak[r]]:
        if not spectra_are_known and is_part_of(signal, r, j):
            hosts[j] = signal.spectra[:, r] @ signal.spectra[:, j]
            return Verdict(0.0, 0.0, hosts)
    around = Surroundings.of(signal, r, profile, near)
    spectrum, precisions, patch = measure_intensities(around, spectra_are_known)
    # The neighbours' profiles take up shares of its own, and bring their spectra along: first free, then at a price.
    theirs = around.their_spectra  # q x J
    gram, cross = (theirs.T * precisions) @ theirs, (theirs.T * precisions) @ spectrum
    prices = _prices(around, patch, nonnegative_solution(gram, cross), np.diag(gram))
    hosts[near] = shares = nonnegative_solution(gram + np.diag(prices), cross)
    evidence = _beyond_chance(spectrum - theirs @ shares, precisions) + prices @ shares**2
    return Verdict(evidence, _beyond_chance(spectrum, precisions), hosts)


def _beyond_chance(intensities: np.ndarray, precisions: np.ndarray) -> float:
    """The chi-square of these ions, each less what chance gives, and growing ever slower."""
    return float(np.maximum(_ROGUE * np.log((_ROGUE + precisions * intensities**2) / (_ROGUE + BY_CHANCE)), 0).sum())


def _prices(around: Surroundings, patch: Patch, shares: np.ndarray, firmness: np.ndarray) -> np.ndarray:
    """J: the chi-square of what a profile cannot take up without a second top, per squared share."""
    signal, scans, prices = around.signal, around.scans, np.zeros(len(shares))
    for j in np.flatnonzero(shares**2 * firmness > BY_CHANCE):
        host = around.near[j]
        misshapen = _misshapen(signal, host, shares[j] * around.profile)[scans]  # m
        noise = 1 / (patch.precisions @ (around.their_spectra[:, j] ** 2).astype(np.float32) + 1e-30)  # m, variances
        leeway = max(signal.apex_leeways[host], LEEWAY) if signal.is_peak[host] else LEEWAY
        variances = noise + around.scan_count * (leeway * signal.elution[scans, host]) ** 2
        prices[j] = (misshapen**2 / variances).sum() / shares[j] ** 2
    return prices


def lasting(values: np.ndarray, steepest: float) -> np.ndarray:
    """Along the first axis, nothing above `steepest` times both its neighbours: a spike of one scan is no compound."""
    result = values.copy()
    np.minimum(values[1:-1], steepest * np.maximum(values[:-2], values[2:]), out=result[1:-1])
    if len(values) > 1:
        result[[0, -1]] = np.minimum(values[[0, -1]], steepest * values[[1, -2]])
    return result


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
