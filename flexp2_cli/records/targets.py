"""The user's compounds in the fit: T targets with I listed ions in all, in K runs."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.quantification import Target


@dataclass(frozen=True)
class TargetResults:
    rows: tuple[Target, ...]  # T, each with the id of its `peak`
    ion_rows: np.ndarray  # I, the place of each ion's target in `rows`
    ion_mz: np.ndarray  # I, as listed
    ion_areas: np.ndarray  # K x I, counts x seconds, without the neighbours; NaN where the ion was not measured
    ion_errors: np.ndarray  # K x I, standard errors
    detection_limits: np.ndarray  # K x T, the least area that would have been detected
    off_time: np.ndarray  # K x T, bool: the peak is not where the rest of its run puts the target
    unlike: np.ndarray  # K x T, bool: there is signal at its time and on some of its ions, but not its spectrum
