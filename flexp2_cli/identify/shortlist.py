"""The entries worth a full comparison, found by matrix products over the whole library."""

import numpy as np

from flexp2_cli.identify.match_factors import ion_weights
from flexp2_cli.identify.unknowns import Unknowns, first_channels
from flexp2_cli.records.library import Library
from flexp2_cli.records.settings import IdentifySettings

_BLOCK_CELLS = 3_000_000
_LEAST_OVERLAP = 0.1  # of each spectrum's intensity; on less, one stray ion would make a perfect match


def shortlist(unknowns: Unknowns, library: Library, settings: IdentifySettings, length: int) -> list[np.ndarray]:
    """For each unknown, up to `length` entries with the highest weighted cosine, in library order."""
    scores = np.empty((len(unknowns.spectra), 0), dtype=np.float32)
    entries = np.empty(scores.shape, dtype=np.intp)
    step = max(1, _BLOCK_CELLS // max(unknowns.spectra.shape))
    for start in range(0, len(library.names), step):
        block = np.arange(start, min(start + step, len(library.names)))
        scores = np.hstack([scores, _block_scores(unknowns, library, block, settings)])
        entries = np.hstack([entries, np.broadcast_to(block, (len(scores), len(block)))])
        if scores.shape[1] > length:
            best = np.argpartition(-scores, length, axis=1)[:, :length]
            scores, entries = np.take_along_axis(scores, best, 1), np.take_along_axis(entries, best, 1)
    return [np.sort(kept[score > 0]) for kept, score in zip(entries, scores, strict=True)]


def _block_scores(unknowns: Unknowns, library: Library, block: np.ndarray, settings: IdentifySettings) -> np.ndarray:
    """P x block: the squared cosine above both spectra's lowest ions, or 0 for an entry that cannot be a hit."""
    spectra = library.spectra(block, unknowns.channels)
    first = first_channels(library, block, unknowns.channels)
    weights = ion_weights(unknowns.channels, settings.match_factor).astype(np.float32)
    products = np.sqrt(weights * unknowns.spectra) @ np.sqrt(weights * spectra).T
    norms = _sums_from(weights * unknowns.spectra, first) * _sums_from(weights * spectra, unknowns.first).T
    possible = _sums_from(unknowns.spectra, first) > _LEAST_OVERLAP * unknowns.spectra.sum(axis=1, keepdims=True)
    possible &= _LEAST_OVERLAP * _whole_intensities(library, block) < _sums_from(spectra, unknowns.first).T
    if settings.ri_window is not None:
        distances = np.abs(unknowns.retention_indices[:, None] - library.retention_indices[block])
        possible &= ~(distances > settings.ri_window)  # an index that is not known excludes nothing
    return np.divide(products**2, norms, out=np.zeros_like(products), where=possible)


def _sums_from(spectra: np.ndarray, first: np.ndarray) -> np.ndarray:
    """spectra x first: each spectrum's sum from each `first` channel upwards."""
    sums = np.zeros((len(spectra), spectra.shape[1] + 1), dtype=np.float32)
    np.cumsum(spectra[:, ::-1], axis=1, out=sums[:, 1:])
    return sums[:, spectra.shape[1] - first]


def _whole_intensities(library: Library, block: np.ndarray) -> np.ndarray:
    starts = library.offsets[block]
    ions = library.intensities[starts[0] : library.offsets[block[-1] + 1]]
    return np.add.reduceat(ions, starts - starts[0], dtype=np.float32)
