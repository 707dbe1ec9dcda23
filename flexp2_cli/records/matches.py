"""What a library search found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_HIT_TEXTS = ("hit_names", "hit_libraries", "hit_formulas", "hit_cas")
_HIT_NUMBERS = ("hit_match", "hit_reverse_match", "hit_retention_indices")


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

    def for_peaks(self, positions: Sequence[int | None]) -> "Matches":
        """For the peaks at these positions. None stands for one that was not searched."""
        hits = [self.hits_of(position) if position is not None else [] for position in positions]
        rows = np.array([hit for own in hits for hit in own], int)
        texts = {name: tuple(getattr(self, name)[hit] for hit in rows) for name in _HIT_TEXTS}
        columns: dict[str, Any] = texts | {name: getattr(self, name)[rows] for name in _HIT_NUMBERS}
        return replace(
            self,
            names=tuple("" if position is None else self.names[position] for position in positions),
            retention_indices=np.array([np.nan if one is None else self.retention_indices[one] for one in positions]),
            hit_peaks=np.repeat(np.arange(len(hits)), [len(own) for own in hits]),
            hit_spectra=self.hit_spectra[:, rows],
            **columns,
        )
