"""A clear peak that no compound of the result accounts for."""

from dataclasses import dataclass

import numpy as np

_MAIN_IONS = 3


@dataclass(frozen=True)
class Unexplained:
    sample: str
    retention_time: float  # minutes, as recorded
    main_ions: str  # strongest first, separated by blanks
    height: float  # counts
    reason: str


def strongest_ions(spectrum: np.ndarray, count: int) -> np.ndarray:
    """Positions of the strongest ions, strongest first, leaving out those below 1% of the base peak."""
    order = np.argsort(-spectrum, kind="stable")[:count]
    return order[spectrum[order] > 0.01 * spectrum.max(initial=0.0)]


def main_ions(mz: np.ndarray, spectrum: np.ndarray) -> str:
    return " ".join(f"{ion:g}" for ion in mz[strongest_ions(spectrum, _MAIN_IONS)])
