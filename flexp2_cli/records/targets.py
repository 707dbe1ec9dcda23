"""The user's compounds in the fit: T targets with I listed ions in all, in K runs."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.quantification import Target

# Three consecutive ions may be isotopologues, or ordinary qualifiers such as 55 to 57. More are the former.
MAY_BE_LABELLED, LABELLED = 3, 4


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


@dataclass(frozen=True)
class Sought:
    """A target with its library spectrum, which may be empty."""

    target: Target
    mz: np.ndarray  # nominal masses
    intensities: np.ndarray


@dataclass(frozen=True)
class TargetReading:
    """A target in one run. Areas are counts x seconds."""

    peak: str
    time: float  # the compound's, in seconds of the common axis
    ion_areas: tuple[float, ...]  # of its listed ions
    ion_errors: tuple[float, ...]
    detection_limit: float
    off_time: bool
    unlike: bool


def in_a_row(listed: np.ndarray, least: int) -> np.ndarray:
    """Which listed m/z belong to so many consecutive ones."""
    masses = set(np.rint(listed).tolist())
    starts = [first for first in masses if masses.issuperset(first + np.arange(least))]
    return np.isin(np.rint(listed), [first + step for first in starts for step in range(least)])
