"""One interval of every sample, on common channels."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.run import InputFile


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

    @property
    def origins(self) -> np.ndarray:
        """The second at which each sample's clock starts: at its first scan, or where that should have been."""
        firsts = np.array([times[0] for times in self.times])
        return np.minimum(firsts, [gaps.min(initial=np.inf) for gaps in self.gaps]) if self.gaps else firsts
