"""What a peak's ions do in every sample alike, and which therefore proves nothing by being seen in many."""

import numpy as np

from flexp2_cli.parafac2.data import pad, per_slice
from flexp2_cli.refine.signal import Signal

_YIELD = 0.15  # by this share, an ion that a peak's load brings about varies between samples
_AT_APEX = 2.0  # leeways
_LINGERING = 0.12  # of an ion's height: how much of it may stay behind in the tail
_LINGERING_DELAY = 2.0  # widths after the apex, by which such a tail has had its top
# Through skew and overload, the ions of one compound can differ this much in their course.
_SAME_COURSE, _SAME_APEX, _SAME_AMOUNTS = 0.9, 0.35, 0.1  # cosine; peak widths; share that is out of step
_SHIFTING_CLUSTERS = 0.2  # more may be out of step, where only the ratios within isotope clusters differ
_CLUSTER = 3.5  # m/z
_IN_CLUSTER = 0.1  # of an ion: what the host must have near it. Less is noise
_RIDGE = 1e-6  # a line and a parabola are the same where all loads are equal
_PRESENT = 0.02  # of the largest amount


def is_part_of(signal: Signal, r: int, host: int) -> bool:
    """It is the smaller of two that have one apex and keep in step, so that nothing shows them to be two."""
    profile, other = signal.padded[r], signal.padded[host]  # K x m
    length, larger = np.linalg.norm(profile), np.linalg.norm(other)
    if length > larger or np.vdot(profile, other) <= _SAME_COURSE * length * larger:
        return False
    squares = np.stack([profile, other], axis=1) ** 2
    sizes = squares.sum(2) + 1e-30  # K x 2
    centres = squares @ np.arange(squares.shape[2]) / sizes  # K x 2, scans
    amounts, loads = profile.sum(1), other.sum(1)
    width = (loads**2).sum() / sizes[:, 1].sum() / (2 * np.sqrt(np.pi))  # of a bell like the host, in scans
    apart = np.average(np.abs(centres[:, 0] - centres[:, 1]), weights=np.sqrt(sizes.prod(1)))
    out_of_step = max(_out_of_step(amounts, loads), _out_of_step(loads, amounts))
    allowed = _SAME_AMOUNTS + _SHIFTING_CLUSTERS * _share_in_clusters(signal, r, host) ** 4
    return bool(apart < _SAME_APEX * width and out_of_step < allowed)


def _share_in_clusters(signal: Signal, r: int, host: int) -> float:
    """How much of its spectrum lies in the host's isotope clusters."""
    mz, own = signal.readings.mz, signal.spectra[:, r]
    theirs = ((np.abs(mz[:, None] - mz) < _CLUSTER) * signal.spectra[:, host]).max(1)
    return float(own**2 @ (theirs > _IN_CLUSTER * own))


def share_in_step(profile: np.ndarray, above: np.ndarray, distinct: float, offsets: np.ndarray) -> float:
    """From 0 to 1: how far the profile (N) follows the load of the peaks `above` it (N) from sample to sample.

    `distinct` is the length of the part of it that their profiles cannot give.
    """
    apart = _out_of_step(per_slice(profile, offsets), per_slice(above, offsets))
    return float(1 - min(apart * np.linalg.norm(profile) / distinct, 1) ** 2)


def _out_of_step(amounts: np.ndarray, loads: np.ndarray) -> float:
    """The share of the amounts (K) that no parabola in the loads gives, beyond a varying yield."""
    if loads.max() <= 0:
        return 1.0
    amounts, loads = amounts / np.linalg.norm(amounts), loads / loads.max()
    curves = np.column_stack([loads, loads**2])
    left = amounts - curves @ np.linalg.solve(curves.T @ curves + _RIDGE * np.eye(2), curves.T @ amounts)
    samples = np.count_nonzero(np.maximum(loads, amounts / amounts.max()) > _PRESENT)
    return float(np.sqrt(max(left @ left * samples / max(samples - 2, 1) - _YIELD**2, 0)))


def habitual_room(signal: Signal, profile: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Per neighbour: the length of the deviation along the profile that one of its ions may show in every sample."""
    offsets, scans = signal.readings.offsets, np.flatnonzero(profile)
    padded, own = signal.padded[near], pad(profile, offsets)  # (neighbours x) K x m
    samples, apexes, amounts = np.searchsorted(offsets, scans, "right") - 1, padded.argmax(2), own.sum(1)
    # Neighbours x scans, from here on.
    theirs, heights = padded[:, samples, scans - offsets[samples]] + 1e-30, padded.max(2)[:, samples] + 1e-30
    in_tail = scans > (apexes + offsets[:-1])[:, samples]
    tailing = in_tail * (1 - theirs / heights) / (1 / (_LINGERING * heights) + 1 / theirs)
    # Ions that linger begin to do so at the apex. What rises only later is no such tail.
    width = amounts.sum() / own.max(1).sum() / np.sqrt(2 * np.pi)
    delays = np.maximum((own.argmax(1) - apexes) @ amounts / amounts.sum(), 0) / width
    room = np.maximum(_AT_APEX * signal.apex_leeways[near, None] * theirs, signal.leeway_profiles[scans].T[near])
    room += tailing / (1 + (delays[:, None] / _LINGERING_DELAY) ** 4)
    return room @ profile[scans] / np.linalg.norm(profile) * signal.is_peak[near]
