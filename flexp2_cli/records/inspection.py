"""What `flexp2 inspect` tells about a run."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.run import Run


@dataclass(frozen=True)
class Inspection:
    header: Run  # without its scans
    times: np.ndarray  # seconds
    chromatograms: np.ndarray  # a row for the total ion current, then one for each ion asked for
    mz_range: tuple[float, float]  # of the masses in the file
    warnings: tuple[str, ...]

    @property
    def total_counts(self) -> float:
        return float(self.chromatograms[0].sum())

    @property
    def scan_interval(self) -> float:
        """Seconds; NaN for a single scan."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.nan
