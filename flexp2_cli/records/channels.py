"""Spectra that were stored on one set of channels, on another."""

import numpy as np


def spectra_on(mz: np.ndarray, own_mz: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Rows of `spectra` on the channels `mz`, with zero where they have none."""
    _, here, there = np.intersect1d(mz, own_mz, return_indices=True)
    moved = np.zeros((len(spectra), len(mz)), spectra.dtype)
    moved[:, here] = spectra[:, there]
    return moved
