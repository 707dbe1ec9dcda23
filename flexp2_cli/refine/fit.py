"""A list of R compounds, as fitted to K runs (equations 1 and 2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.refine.band import Band, Ragged, find_band, values_in
from flexp2_cli.refine.curves import Curves, Detail, evaluate
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.shape import HEIGHT


class SpectrumPrior(NamedTuple):
    """n each: what a library says of a target's spectrum."""

    means: np.ndarray
    spreads: np.ndarray  # infinite where it says nothing


@dataclass(frozen=True)
class Fit:
    instrument: Instrument
    readings: Readings
    background: np.ndarray  # J x n, float32
    compounds: CompoundList
    is_free: np.ndarray  # R, bool: its spectrum and shape are being learnt
    parameters: np.ndarray  # K x R x 4: height, shift, log stretch and lean
    trends: np.ndarray  # K x R x 4: what the run's other compounds lead one to expect of the last three
    shape_errors: np.ndarray  # K x R, of each profile
    departures: Ragged  # of the profiles from their shapes
    error_factors: np.ndarray  # R x n, float32: how many times its usual model error each ion was seen to stray by
    priors: Mapping[str, SpectrumPrior] = field(default_factory=dict)  # by the id of each target, which always stays

    @classmethod
    def empty(cls, instrument: Instrument, readings: Readings, background: np.ndarray, none: CompoundList) -> "Fit":
        nothing = np.zeros((readings.runs, 0, 4))
        departures = Ragged.empty(readings.runs, 0)
        return cls(
            instrument,
            readings,
            background,
            none,
            np.zeros(0, bool),
            nothing,
            nothing,
            nothing[..., 0],
            departures,
            none.spectra,
        )

    @property
    def rank(self) -> int:
        return len(self.compounds)

    @property
    def heights(self) -> np.ndarray:
        return self.parameters[:, :, HEIGHT]

    @property
    def is_target(self) -> np.ndarray:
        return np.array([id_ in self.priors for id_ in self.compounds.ids], bool)

    @cached_property
    def families(self) -> list[np.ndarray]:
        """The places of isomers that were given one shape."""
        members, widths = np.flatnonzero(self.compounds.shared_spreads[:, 0] * ~self.is_free), self.compounds.widths
        return [members[widths[members] == width] for width in np.unique(widths[members])] if len(members) else []

    @cached_property
    def band(self) -> Band:
        return find_band(self.compounds, self.parameters, self.readings)

    @cached_property
    def curves(self) -> Curves:
        detail = Detail.FLANKS if self.is_free.any() else Detail.SLOPES
        return evaluate(self.compounds, self.parameters, self.band, self.readings, detail)

    @cached_property
    def elution(self) -> np.ndarray:
        """M: shape plus departure, along the unit spectrum."""
        return np.maximum(self.curves.values + values_in(self.band, self.departures), 0)

    def with_same_profiles(self, **changes: object) -> "Fit":
        """For a change that moves no peak."""
        other = replace(self, **changes)  # type: ignore[arg-type]
        other.__dict__.update(band=self.band, curves=self.curves, elution=self.elution)
        return other

    def only(self, kept: np.ndarray) -> "Fit":
        """These compounds, in this order."""
        return replace(
            self,
            compounds=self.compounds.only(kept),
            is_free=self.is_free[kept],
            parameters=self.parameters.take(kept, axis=1),
            trends=self.trends.take(kept, axis=1),
            shape_errors=self.shape_errors.take(kept, axis=1),
            departures=self.departures.only(kept),
            error_factors=self.error_factors[kept],
        )

    def plus(self, more: CompoundList, is_free: np.ndarray | bool, parameters: np.ndarray, trends: np.ndarray) -> "Fit":
        """All in order of time, which keeps the equations banded."""
        both = replace(
            self,
            compounds=self.compounds.joined(more),
            is_free=np.append(self.is_free, np.broadcast_to(is_free, len(more))),
            parameters=np.hstack([self.parameters, parameters]),
            trends=np.hstack([self.trends, trends]),
            shape_errors=np.hstack([self.shape_errors, np.tile(more.shape_errors, (len(parameters), 1))]),
            departures=self.departures.joined(Ragged.empty(len(parameters), len(more))),
            error_factors=np.vstack([self.error_factors, np.ones_like(more.spectra)]),
        )
        return both.only(np.argsort(both.compounds.times, kind="stable"))
