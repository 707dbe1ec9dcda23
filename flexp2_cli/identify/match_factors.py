"""NIST-style match factors, 0 to 1000. docs/identify.md gives the formulas."""

import numpy as np

_TRACE = 1  # of 999; an ion that is no stronger in either spectrum is passed over


def match_factors(
    mz: np.ndarray, unknown: np.ndarray, entries: np.ndarray, first: np.ndarray, kind: str, reverse: bool = False
) -> np.ndarray:
    """One unknown (n) against library entries (E x n), each from its own `first` channel (E) upwards.

    Intensities are whole numbers up to 999. `kind` is "identity" or "similarity".
    """
    counted = (np.arange(len(mz)) >= first[:, None]) & (np.maximum(unknown, entries) > _TRACE)
    shared = counted & (unknown > 0) & (entries > 0)
    weights = ion_weights(mz, kind) * (counted & (entries > 0) if reverse else counted)
    norms = (weights @ unknown) * np.sum(weights * entries, axis=1)
    cosine_squared = _divide(((weights * np.sqrt(entries, dtype=float)) @ np.sqrt(unknown, dtype=float)) ** 2, norms)
    if kind == "similarity":
        return 1000 * cosine_squared
    ions = shared.sum(axis=1)
    pairs, agreement = _ratio_agreement(mz, unknown, entries, counted, shared)
    return 1000 * _divide(ions * cosine_squared + pairs * agreement, ions + pairs)


def ion_weights(mz: np.ndarray, kind: str) -> np.ndarray:
    """The cosine is taken between the square roots of weight times intensity."""
    return mz.astype(float) if kind == "identity" else np.ones(len(mz))


def _ratio_agreement(
    mz: np.ndarray, unknown: np.ndarray, entries: np.ndarray, counted: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per entry: how many pairs of shared ions follow each other, and how well their ratios agree."""
    rows, channels = counted.nonzero()
    is_shared = shared[rows, channels]
    (earlier,) = (is_shared[:-1] & is_shared[1:] & (rows[:-1] == rows[1:])).nonzero()
    row, low, high = rows[earlier], channels[earlier], channels[earlier + 1]
    ratios = np.sqrt((unknown[high] * entries[row, low]) / (unknown[low] * entries[row, high]).astype(float))

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(row, weights=values, minlength=len(entries))

    return total(None), _divide(total(mz[high] * np.minimum(ratios, 1 / ratios)), total(mz[high]))


def _divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
