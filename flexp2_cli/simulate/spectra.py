"""Invented spectra that look like electron ionisation: fragment series 14 apart, with isotope satellites."""

import numpy as np
from scipy.optimize import brentq

_METHYLENE = 14
_CARBON_13 = 0.011
_BACKGROUND_IONS = {40: 0.5, 44: 1.0, 55: 0.15, 57: 0.2, 73: 0.6, 96: 0.2, 133: 0.2, 147: 0.3, 191: 0.15, 207: 0.9}


def invent_spectra(rng: np.random.Generator, mz: np.ndarray, clusters: np.ndarray, likeness: float) -> np.ndarray:
    """n x P, unit columns. Neighbours in a cluster have a cosine of at least `likeness`."""
    spectra: list[np.ndarray] = []
    for position, cluster in enumerate(clusters):
        spectrum = _fragment(rng, mz)
        if position and cluster == clusters[position - 1]:
            spectrum = _make_alike(spectrum, spectra[-1], likeness)
        spectra.append(spectrum)
    return np.column_stack(spectra)


def background_spectrum(mz: np.ndarray) -> np.ndarray:
    """Air and column bleed, summing to 1."""
    spectrum = np.array([_BACKGROUND_IONS.get(round(ion), 0.002) for ion in mz])
    return spectrum / spectrum.sum()


def _fragment(rng: np.random.Generator, mz: np.ndarray) -> np.ndarray:
    molecular_ion = int(rng.integers(len(mz) // 2, len(mz)))
    spectrum = np.zeros(len(mz))
    for first in rng.integers(0, min(2 * _METHYLENE, molecular_ion), size=4):
        series = np.arange(first, molecular_ion, _METHYLENE)
        spectrum[series] += 0.3 * rng.lognormal(0, 0.9, len(series)) * np.exp(-series / rng.uniform(25, 70))
    spectrum[rng.integers(0, molecular_ion, size=3)] += rng.uniform(0.2, 1.0, size=3)  # rearrangements
    spectrum[molecular_ion] += rng.uniform(0.02, 0.3)
    spectrum[:-2] += spectrum[2:] * rng.uniform(0, 0.25, len(mz) - 2)  # loss of hydrogen
    spectrum[1:] += spectrum[:-1] * _CARBON_13 * mz[:-1] / _METHYLENE
    return _unit(spectrum)


def _make_alike(spectrum: np.ndarray, neighbour: np.ndarray, likeness: float) -> np.ndarray:
    def blend(share: float) -> np.ndarray:
        return _unit((1 - share) * spectrum + share * neighbour)

    if spectrum @ neighbour >= likeness:
        return spectrum
    likeness = min(likeness, blend(1) @ neighbour)  # rounding may leave that just under 1
    return blend(brentq(lambda share: blend(share) @ neighbour - likeness, 0, 1))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
