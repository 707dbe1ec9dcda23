"""Resolved spectra in the form in which they are compared with a library."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.library import Library, nominal_mass, nominal_spectrum


@dataclass(frozen=True)
class Unknowns:
    """P spectra on the n nominal masses that were measured."""

    channels: np.ndarray  # n, rising
    spectra: np.ndarray  # P x n, whole numbers up to 999
    first: np.ndarray  # P, the channel of the lowest ion
    retention_indices: np.ndarray  # P; NaN where there is none


def prepare_unknowns(mz: np.ndarray, spectra: np.ndarray, retention_indices: np.ndarray) -> Unknowns:
    channels = np.unique(nominal_mass(mz))
    scaled = np.zeros((spectra.shape[1], len(channels)), dtype=np.float32)
    for row, spectrum in zip(scaled, spectra.T, strict=True):
        row[:] = nominal_spectrum(mz, spectrum)[channels]
    return Unknowns(channels, scaled, (scaled > 0).argmax(axis=1), retention_indices)


def first_channels(library: Library, entries: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """For each entry, the first channel at or above its lowest ion; `len(channels)` if there is none."""
    return np.searchsorted(channels, library.mz[library.offsets[entries]])
