"""What quantifying needs of a result, whether that is one interval or a study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexp2_cli.records.quantification import Injection, sequence

_SAME_ION = 0.65  # m/z


@dataclass(frozen=True)
class Peaks:
    """K samples, n channels, P peaks."""

    ids: tuple[str, ...]
    names: tuple[str, ...]  # as in peaks.csv; "" for an unknown
    is_compound: np.ndarray  # P; a fit also has baseline and noise
    retention_times: np.ndarray  # P, minutes
    mz: np.ndarray
    spectra: np.ndarray  # n x P
    areas: np.ndarray  # K x P, like the next three; NaN where not measured
    errors: np.ndarray  # 0 where unknown
    below_detection: np.ndarray
    poor_fit: np.ndarray
    run_flags: np.ndarray | None = None  # K, sums of Flag: what is wrong with a run as a whole
    limits: np.ndarray | None = None  # K x P, the least area that would have been detected
    identity: np.ndarray | None = None  # K x P, sums of Flag: why a target's peak is not that compound

    def limits_of(self, p: int) -> np.ndarray:
        return np.full(len(self.areas), np.nan) if self.limits is None else self.limits[:, p]

    def identity_of(self, p: int) -> np.ndarray:
        return np.zeros(len(self.areas), np.int32) if self.identity is None else self.identity[:, p]

    def heights_at(self, ion: float) -> np.ndarray:
        """P: its row of the spectra, or zeros if it was not recorded."""
        distances = np.abs(self.mz - ion)
        return self.spectra[distances.argmin()] if (distances <= _SAME_ION).any() else np.zeros(len(self.ids))

    def share_of(self, ion: float, p: int) -> float:
        return float(self.heights_at(ion)[p] / (self.spectra[:, p].sum() or 1.0))


@dataclass(frozen=True)
class Runs:
    """The K runs that one set of curves serves."""

    peaks: Peaks
    injections: Sequence[Injection]

    @cached_property
    def types(self) -> np.ndarray:
        return np.array([one.type for one in self.injections])

    @cached_property
    def scales(self) -> np.ndarray:
        return np.array([one.scale for one in self.injections])

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """The runs of each, in the order of injection of the batches."""
        names = np.array([f"{one.sheet} {one.batch}" for one in self.injections])
        return [np.flatnonzero(names == name) for name in dict.fromkeys(names[sequence(self.injections)])]

    @cached_property
    def previous(self) -> np.ndarray:
        """The run that was injected before each; the first is its own."""
        order = sequence(self.injections)
        return np.append(order[:1], order[:-1])[order.argsort()]

    def have_standards_of(self, compound: str) -> bool:
        return any(one.type == "standard" and one.level(compound) > 0 for one in self.injections)

    def only(self, rows: np.ndarray) -> "Runs":
        by_run = ("areas", "errors", "below_detection", "poor_fit", "run_flags", "limits", "identity")
        cells = {name: values[rows] for name in by_run if (values := getattr(self.peaks, name)) is not None}
        return Runs(replace(self.peaks, **cells), [self.injections[k] for k in rows])
