"""What a library search found."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Matches:
    """H hits in all, ordered by peak and then best first."""

    names: tuple[str, ...]  # per peak: the accepted hit, or "" for an unknown
    retention_indices: np.ndarray  # per peak; NaN without alkanes
    hit_peaks: np.ndarray  # H, the peak's position in the peak table
    hit_names: tuple[str, ...]  # H
    hit_libraries: tuple[str, ...]  # H
    hit_formulas: tuple[str, ...]  # H; "" where the library gives none
    hit_cas: tuple[str, ...]  # H
    hit_match: np.ndarray  # H, 0 to 1000
    hit_reverse_match: np.ndarray  # H
    hit_retention_indices: np.ndarray  # H; NaN where the library gives none
    mz: np.ndarray  # the channels of hit_spectra
    hit_spectra: np.ndarray  # channels x H, base peak 999
    threshold: float
    settings: dict[str, Any]  # JSON: how the search was made
    warnings: tuple[str, ...] = ()  # why the names may deserve less trust than their scores suggest

    def hits_of(self, peak: int) -> list[int]:
        return np.flatnonzero(self.hit_peaks == peak).tolist()
