"""Retention indices for temperature-programmed runs (van den Dool and Kratz)."""

import numpy as np

from flexp2_cli.records.library import Alkanes


def retention_indices(times: np.ndarray, alkanes: Alkanes | None) -> np.ndarray:
    """Linear in time between neighbouring alkanes; NaN outside the ladder."""
    if alkanes is None:
        return np.full(len(times), np.nan)
    return np.interp(times, alkanes.times, 100.0 * alkanes.carbons, left=np.nan, right=np.nan)
