"""What quantifying needs of a result, whether that is one interval or a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexp2_cli.records.quantification import Injection, sequence


@dataclass(frozen=True)
class Peaks:
    """K samples, n channels, P peaks."""

    ids: tuple[str, ...]
    names: tuple[str, ...]  # from a library; "" for an unknown
    is_compound: np.ndarray  # P; a fit also has baseline and noise
    retention_times: np.ndarray  # P, minutes
    mz: np.ndarray
    spectra: np.ndarray  # n x P
    areas: np.ndarray  # K x P, like the next three; NaN where not measured
    errors: np.ndarray  # 0 where unknown
    below_detection: np.ndarray
    poor_fit: np.ndarray


@dataclass(frozen=True)
class Runs:
    """The K runs that one set of curves serves."""

    peaks: Peaks
    injections: Sequence[Injection]

    @cached_property
    def types(self) -> np.ndarray:
        return np.array([one.type for one in self.injections])

    @cached_property
    def dilutions(self) -> np.ndarray:
        return np.array([one.dilution for one in self.injections])

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """The runs of each."""
        names = np.array([f"{one.sheet} {one.batch}" for one in self.injections])
        return [np.flatnonzero(names == name) for name in dict.fromkeys(names)]

    @cached_property
    def previous(self) -> np.ndarray:
        """The run that was injected before each; the first is its own."""
        order = sequence(self.injections)
        return np.append(order[:1], order[:-1])[order.argsort()]
