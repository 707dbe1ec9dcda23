"""What the test of one component looks at: its J neighbours, the m scans of them all, and q telling ions."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.refine.signal import LEEWAY, Signal

_OWN_IONS, _THEIR_IONS = 48, 24  # that are looked at; further ones add time, and hardly any evidence
_TOUCHING = 1e-3  # cosine between mean profiles, which two bells have five widths apart


@dataclass(frozen=True)
class Surroundings:
    signal: Signal
    r: int  # the component
    profile: np.ndarray  # N, its own, without spikes
    near: np.ndarray  # J
    scans: np.ndarray  # m
    ions: np.ndarray  # q
    their_spectra: np.ndarray  # q x J
    their_profiles: np.ndarray  # m x J

    @classmethod
    def of(cls, signal: Signal, r: int, profile: np.ndarray, near: np.ndarray) -> "Surroundings":
        is_near_peak = np.isin(np.arange(len(signal.is_peak)), near) & signal.is_peak
        scans = np.flatnonzero(profile + np.abs(signal.elution) @ is_near_peak)
        ions = _telling_ions(signal, r, near, profile)
        return cls(signal, r, profile, near, scans, ions, signal.spectra[ions][:, near], signal.elution[scans][:, near])

    @property
    def scan_count(self) -> float:
        """The scans, of all samples, that the component counts as."""
        return effective_count(self.profile)


def effective_count(values: np.ndarray) -> float:
    """How many equal values would have the same sum and sum of squares."""
    return float(values.sum() ** 2 / (values @ values))


def neighbours(signal: Signal, r: int) -> np.ndarray:
    """The components at its time, in its samples or in others."""
    means = signal.padded.sum(1)  # R x scans of a slice
    lengths = np.linalg.norm(means, axis=1)
    touching = means @ means[r] > _TOUCHING * lengths[r] * lengths
    touching[r] = False
    if not signal.is_peak[r] and signal.is_peak.sum() == len(touching) - 1:
        touching[:] = False  # or peaks would be strung together in place of the only background
    return np.flatnonzero(touching)


def _telling_ions(signal: Signal, r: int, near: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Its own clearest ions, and those that a neighbour with a like spectrum would bring along."""
    spectra, readings, size = signal.spectra, signal.readings, profile @ profile
    under = profile @ signal.elution / size  # R: each component's level, in units of the profile
    counting = readings.gains.mean() * np.maximum(spectra @ under, 0) * (profile**2 @ profile) / size  # n
    variances = (readings.floors.mean() + readings.channel_floors + counting) / size  # n, of its intensities
    variances += (LEEWAY * signal.spread_spectra @ under) ** 2
    brought = spectra[:, near] @ (spectra[:, r] @ spectra[:, near])  # n
    own, theirs = (np.argsort(-merit, kind="stable") for merit in (spectra[:, r] ** 2 / variances, brought))
    return np.union1d(own[:_OWN_IONS], theirs[:_THEIR_IONS])
