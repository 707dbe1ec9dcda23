"""Statistics down the columns of a table with empty cells. Too few values give NaN, without numpy's warnings."""

import warnings

import numpy as np

_MAD_TO_DEVIATION = 1.4826


def column_medians(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return np.nanmedian(values, axis=0) if len(values) else np.full(values.shape[1], np.nan)


def medians_and_deviations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each deviation is from the median absolute one."""
    medians = column_medians(values)
    deviations = _MAD_TO_DEVIATION * column_medians(np.abs(values - medians))
    return medians, np.where(np.isfinite(values).sum(0) > 1, deviations, np.nan)


def median(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else np.nan


def robust_deviation(values: np.ndarray) -> float:
    return _MAD_TO_DEVIATION * median(np.abs(values - median(values)))


def means_and_deviations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
