"""One interval of every sample, on common channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.run import InputFile
from flexp2_cli.records.survey import Drift

_PER_SAMPLE = ("samples", "times", "counts", "saturated", "mass_scales", "gaps", "unmeasured", "changes", "drifts")


@dataclass(frozen=True)
class Slices:
    samples: tuple[str, ...]
    interval: tuple[float, float]  # minutes, as asked for
    mz: np.ndarray  # n channels, rising
    mz_span: tuple[float, float]  # the range that the instrument swept, before any channel was left out
    times: tuple[np.ndarray, ...]  # per sample: seconds as recorded, strictly rising
    counts: tuple[np.ndarray, ...]  # per sample: scans x n
    saturated: tuple[np.ndarray, ...] | None = None  # like counts, bool
    inputs: tuple[InputFile, ...] = ()
    warnings: tuple[str, ...] = ()
    mass_scales: tuple[MassScale, ...] = ()  # per sample, as binning used them
    gaps: tuple[np.ndarray, ...] = ()  # per sample: rows of the seconds between which it recorded nothing
    unmeasured: tuple[np.ndarray, ...] | None = None  # like counts, bool: the instrument was not set to that ion
    changes: tuple[np.ndarray, ...] = ()  # per sample: the seconds from which it measured other ions
    drifts: tuple[Drift, ...] = ()  # per sample; without them, the times are those of the common axis

    @property
    def clocks(self) -> tuple[np.ndarray, ...]:
        """The times on the common axis."""
        return tuple(map(Drift.align, self.drifts, self.times)) if self.drifts else self.times

    def only(self, chosen: Sequence[int]) -> "Slices":
        """These samples."""
        columns: dict[str, Any] = {name: getattr(self, name) for name in _PER_SAMPLE}
        columns = {name: values and tuple(values[k] for k in chosen) for name, values in columns.items()}
        return replace(self, **columns)
