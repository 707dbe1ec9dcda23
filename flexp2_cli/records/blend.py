"""The elution profiles of one spectrum in K runs, and n peaks of one shape that they may consist of."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.compounds import CompoundList


@dataclass(frozen=True)
class Profiles:
    """K x m each; a run's values have a top of 1, and a scan that it lacks has an infinite error."""

    times: np.ndarray  # seconds on the common axis
    values: np.ndarray
    errors: np.ndarray
    loads: np.ndarray  # K, the areas
    expected: np.ndarray  # K x 3: the moves of the run's other compounds
    variances: np.ndarray  # K x 3, of those
    usual_spreads: np.ndarray  # 3
    usual_width: float

    @cached_property
    def load_terms(self) -> np.ndarray:
        """K x 2, orthonormal and of mean zero. Overload grows with the load, and adsorption with its logarithm."""
        terms = np.column_stack([np.sqrt(self.loads), np.log(self.loads)])
        axes, sizes, _ = np.linalg.svd(terms - terms.mean(0), full_matrices=False)
        return axes * (sizes > 1e-9 * sizes[0])

    @cached_property
    def scans_per_width(self) -> float:
        return self.usual_width / float(np.median(self.times[:, 1] - self.times[:, 0]))


class Blend(NamedTuple):
    times: np.ndarray  # n
    width: float
    flanks: np.ndarray  # 1 x 16; or 3 x 16, with what each term of the load adds
    parameters: np.ndarray  # K x n x 4: height, shift, log stretch and lean
    shape_error: float  # the share by which the profiles depart from it
    cost: float = np.inf  # minus twice the log of the marginal likelihood
    covariances: np.ndarray | None = None  # K x 4n x 4n, of each run's parameters
    given: np.ndarray | None = None  # n: times whose distances it keeps to

    @property
    def areas(self) -> np.ndarray:
        """K x n, as shares of the run's profile."""
        areas = self.parameters[:, :, 0] * np.exp(self.parameters[:, :, 2])
        return areas / (areas.sum(1, keepdims=True) + 1e-30)


@dataclass(frozen=True)
class Suspect:
    """A compound, or neighbours with one spectrum, that may be more compounds or lie elsewhere."""

    places: np.ndarray  # in the list
    members: CompoundList
    profiles: Profiles  # of their sum
    parameters: np.ndarray  # K x n x 4, as they were measured
