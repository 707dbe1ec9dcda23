"""Statistics down the columns of a table with empty cells. Too few values give NaN, without numpy's warnings."""

import warnings

import numpy as np


def column_medians(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return np.nanmedian(values, axis=0) if len(values) else np.full(values.shape[1], np.nan)


def means_and_deviations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
