"""The unknowns of a refinement: K samples of N scans in all, n channels and R components."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import Band
from flexp2_cli.refine.departures import usual_variances
from flexp2_cli.refine.first_shapes import first_shapes
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.signal import Signal
from flexp2_cli.refine.weights import with_misfits


@dataclass(frozen=True)
class ShapeFit:
    readings: Readings
    spectra: np.ndarray  # n x R
    elution: np.ndarray  # N x R, counts
    shapes: Shapes
    parameters: np.ndarray  # K x R x 4
    departure_variances: np.ndarray  # K x R
    leeways: np.ndarray  # R, the share by which its ions stray
    settled: np.ndarray  # R, bool: its areas had stopped changing
    mixing_errors: np.ndarray  # R x R: how much of spectrum i may be in spectrum j, as a standard error

    @classmethod
    def from_profiles(cls, signal: Signal) -> "ShapeFit":
        readings, elution = signal.readings, np.ascontiguousarray(signal.elution, np.float64)
        shapes, parameters = first_shapes(elution, readings.times, readings.offsets, signal.is_peak)
        variances, unsettled = usual_variances(shapes, parameters), np.zeros(len(signal.is_peak), bool)
        leeways, unknown = signal.apex_leeways, np.zeros((len(unsettled),) * 2)
        return cls(readings, signal.spectra, elution, shapes, parameters, variances, leeways, unsettled, unknown)

    @property
    def rank(self) -> int:
        return self.spectra.shape[1]

    @cached_property
    def signal(self) -> Signal:
        return Signal(self.readings, self.spectra, self.elution, self.shapes.is_peak, self.leeways)

    def reweighted(self, usual: np.ndarray | None = None) -> "ShapeFit":
        """With less weight on the channels that hold something which it lacks. See `with_misfits`."""
        return self.with_readings(with_misfits(self.signal, usual))

    def with_readings(self, readings: Readings) -> "ShapeFit":
        """The same counts with other noise terms."""
        other = replace(self, readings=readings)
        other.__dict__["signal"] = self.signal.with_readings(readings)
        return other

    def with_component(self, r: int, other: "ShapeFit") -> "ShapeFit":
        """Component r gives way to the only one of `other`."""
        return self.joined(other).only(np.where(np.arange(self.rank) == r, self.rank, np.arange(self.rank)))

    def within(self, band: Band) -> "ShapeFit":
        return replace(self, elution=self.elution * band.inside)

    def areas(self) -> np.ndarray:
        return per_slice(self.elution, self.readings.offsets) * self.spectra.sum(0)

    def only(self, kept: np.ndarray) -> "ShapeFit":
        """These components, in this order."""
        return ShapeFit(
            self.readings,
            self.spectra.take(kept, axis=1),
            self.elution.take(kept, axis=1),
            self.shapes.only(kept),
            self.parameters.take(kept, axis=1),
            self.departure_variances.take(kept, axis=1),
            self.leeways[kept],
            self.settled[kept],
            self.mixing_errors[np.ix_(kept, kept)],
        )

    def samples(self, chosen: np.ndarray) -> "ShapeFit":
        return replace(
            self,
            readings=self.readings.samples(chosen),
            elution=self.elution[self.readings.scans_of(chosen)],
            parameters=self.parameters[chosen],
            departure_variances=self.departure_variances[chosen],
        )

    def with_samples(self, chosen: np.ndarray, other: "ShapeFit") -> "ShapeFit":
        """The inverse of `samples`: those that were chosen get the profiles of `other`."""
        elution, parameters, variances = self.elution.copy(), self.parameters.copy(), self.departure_variances.copy()
        elution[self.readings.scans_of(chosen)] = other.elution
        parameters[chosen], variances[chosen] = other.parameters, other.departure_variances
        return replace(self, elution=elution, parameters=parameters, departure_variances=variances)

    def joined(self, other: "ShapeFit") -> "ShapeFit":
        """The components of both."""
        names = [field.name for field in fields(self) if field.name not in ("readings", "shapes", "mixing_errors")]
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in names}
        arrays: dict[str, Any] = {
            name: np.concatenate(pair, axis=min(pair[0].ndim - 1, 1)) for name, pair in pairs.items()
        }
        errors = np.zeros((self.rank + other.rank,) * 2)
        errors[: self.rank, : self.rank], errors[self.rank :, self.rank :] = self.mixing_errors, other.mixing_errors
        return replace(self, shapes=self.shapes.joined(other.shapes), mixing_errors=errors, **arrays)
