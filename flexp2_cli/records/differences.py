"""Which of P peaks differ between G groups of samples."""

from dataclasses import dataclass

import numpy as np

SIGNIFICANT = 0.05  # the q below which a peak is said to differ


@dataclass(frozen=True)
class Differences:
    groups: tuple[str, ...]  # G, in the order of the sheet
    means: np.ndarray  # G x P, of the corrected areas, with half the limit for a cell below detection
    counts: np.ndarray  # G x P, the samples behind each mean
    below_detection: np.ndarray  # G x P, how many of those
    fold_changes: np.ndarray  # P: the second group over the first; with more groups, the highest over the lowest
    p: np.ndarray  # P; NaN for a peak that was not tested
    q: np.ndarray  # P, by Benjamini and Hochberg
    notes: tuple[str, ...]  # P: what was filled in or left out, and why there is no test
    warnings: tuple[str, ...] = ()  # on the study's design; they are among those of the quantification too

    @property
    def test(self) -> str:
        return "Welch's t test" if len(self.groups) == 2 else "Welch's ANOVA"
