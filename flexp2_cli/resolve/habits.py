"""What a peak's ions do in every sample alike, and which therefore proves nothing by being seen in many."""

import numpy as np

from flexp2_cli.parafac2.data import pad, per_scan, per_slice
from flexp2_cli.refine.signal import Signal

_YIELD = 0.15  # by this share, an ion that a peak's load brings about varies between samples
_AT_APEX = 2.0  # leeways
_LINGERING = 0.12  # of an ion's height: how much of it may stay behind in the tail
_LINGERING_DELAY = 2.0  # widths after the apex, by which such a tail has had its top
# Through skew and overload, the ions of one compound can differ this much in their course.
_SAME_COURSE, _SAME_APEX, _SAME_AMOUNTS = 0.9, 0.35, 0.1  # cosine; peak widths; share that is out of step
_SHIFTING_CLUSTERS = 0.2  # more may be out of step, where only the ratios within isotope clusters differ
_CLUSTER = 3.5  # m/z
_PRESENT = 0.02  # of the largest amount


def is_part_of(signal: Signal, r: int, host: int) -> bool:
    """It is the smaller of two that have one apex and keep in step, so that nothing shows them to be two."""
    (profile, other), offsets = np.maximum(signal.elution[:, [r, host]].T, 0), signal.readings.offsets
    length, larger = np.linalg.norm(profile), np.linalg.norm(other)
    if length > larger or profile @ other <= _SAME_COURSE * length * larger:
        return False
    squares = np.column_stack([profile, other]) ** 2
    sizes = per_slice(squares, offsets) + 1e-30
    centres = per_slice(squares * np.arange(len(squares))[:, None], offsets) / sizes
    amounts, loads = per_slice(profile, offsets), per_slice(other, offsets)
    width = (loads**2).sum() / sizes[:, 1].sum() / (2 * np.sqrt(np.pi))
    apart = np.average(np.abs(centres[:, 0] - centres[:, 1]), weights=np.sqrt(sizes.prod(1)))
    out_of_step = max(_out_of_step(amounts, loads), _out_of_step(loads, amounts))
    allowed = _SAME_AMOUNTS + _SHIFTING_CLUSTERS * _share_in_clusters(signal, r, host) ** 4
    return bool(apart < _SAME_APEX * width and out_of_step < allowed)


def _share_in_clusters(signal: Signal, r: int, host: int) -> float:
    """How much of its spectrum lies in the host's isotope clusters."""
    mz, own = signal.readings.mz, signal.spectra[:, r]
    theirs = ((np.abs(mz[:, None] - mz) < _CLUSTER) * signal.spectra[:, host]).max(1)
    return float(own**2 @ (theirs > 0.1 * own))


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
    left = amounts - curves @ np.linalg.solve(curves.T @ curves + 1e-6 * np.eye(2), curves.T @ amounts)
    samples = np.count_nonzero(np.maximum(loads, amounts / amounts.max()) > _PRESENT)
    return float(np.sqrt(max(left @ left * samples / max(samples - 2, 1) - _YIELD**2, 0)))


def habitual_room(signal: Signal, profile: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Per neighbour: the length of the deviation along the profile that one of its ions may show in every sample."""
    offsets, theirs = signal.readings.offsets, np.maximum(signal.elution[:, near], 1e-30)
    padded, own = pad(theirs, offsets), pad(profile, offsets)  # K x m (x neighbours)
    apexes, amounts = padded.argmax(1), own.sum(1)
    in_tail = np.arange(len(theirs))[:, None] > per_scan(apexes + offsets[:-1, None], offsets)
    heights = per_scan(padded.max(1), offsets)
    tailing = in_tail * (1 - theirs / heights) / (1 / (_LINGERING * heights) + 1 / theirs)
    # Ions that linger begin to do so at the apex. What rises only later is no such tail.
    width = amounts.sum() / own.max(1).sum() / np.sqrt(2 * np.pi)
    delays = np.maximum(amounts @ (own.argmax(1)[:, None] - apexes) / amounts.sum(), 0) / width
    room = np.maximum(_AT_APEX * signal.apex_leeways[near] * theirs, signal.leeway_profiles[:, near])
    room += tailing / (1 + (delays / _LINGERING_DELAY) ** 4)
    return profile @ room / np.linalg.norm(profile) * signal.is_peak[near]
