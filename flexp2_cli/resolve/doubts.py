"""The ways in which a compound's areas can be wrong, each as a share of them (equation 11).

None counts unless it can move an area: what the compound has to itself is its own, whatever its shape or spectrum do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexp2_cli.resolve.summary import Summary
from flexp2_cli.tuning import ENOUGH, FACTOR_WEIGHTS, WEIGHTS

_LOST_IONS = 0.7  # the share of a spectrum that lies below a level goes with this power of the level
_MOST_UNEXPLAINED = 0.3  # more is another compound's
_UNSURE = 2.5 * ENOUGH  # the evidence up to which a neighbour may be no compound
_ONE_APEX = 0.35  # widths, as a standard deviation; shapes cannot part peaks that are closer


@dataclass(frozen=True)
class Doubts:
    """R each."""

    summary: Summary
    backgrounds: np.ndarray  # R x n, or n: the counts under each

    @cached_property
    def sizes(self) -> np.ndarray:
        """R x the terms of `WEIGHTS`, weighted."""
        compounds, instrument, weakness = self.summary.compounds, self.summary.instrument, self._weakness
        limit = np.hypot(instrument.noise, instrument.threshold * instrument.unit)
        faintness = (limit / (compounds.tallest * compounds.spectra.max(1, initial=0) + limit)) ** _LOST_IONS
        unexplained = np.minimum(self.unexplained, _MOST_UNEXPLAINED)
        terms = {
            "noise": self.noise,
            "misfit": self.misfit,
            "overlap": self.error_bars * np.sqrt(np.maximum(self._shared_with(self._others), self._has_isomer)),
            "factor": self.factor_errors,
            "faint": faintness * self._on_background,
            "background": weakness * self._on_background,
            "evidence": weakness**2 * np.sqrt(self._shared),
            "wandering": compounds.spreads[:, 0] / compounds.widths * self._shared,
            "unexplained": unexplained * np.sqrt(self._shared + 2 * unexplained),
            "twin": self._twins.max(0, initial=0),
        }
        return np.column_stack([weight * terms[name] for name, weight in WEIGHTS.items()])

    @cached_property
    def factor_errors(self) -> np.ndarray:
        """The relative standard error of the factor that a compound has in all runs.

        That factor is the sum of its spectrum, in which ions may be missing, or belong to its surroundings.
        """
        heights, is_unsure = self._heights, np.minimum(_UNSURE / (self.summary.compounds.evidence + 1), 1)
        claimed = (self._levels * self._cosines * is_unsure[:, None]).sum(0)
        parts = (
            self._on_background,
            self._weakness * np.sqrt(self._shared),
            claimed / (claimed + heights),
            self.error_bars,
        )
        return np.minimum(np.linalg.norm(np.transpose(parts) * FACTOR_WEIGHTS, axis=1), 1)

    @cached_property
    def noise(self) -> np.ndarray:
        return np.hypot(self.summary.relative("noise_errors"), self.summary.relative("cut_errors"))

    @cached_property
    def misfit(self) -> np.ndarray:
        return self.summary.relative("misfit_errors")

    @cached_property
    def error_bars(self) -> np.ndarray:
        return np.sqrt(self.noise**2 + self.misfit**2 + self.summary.relative("crosstalk_errors") ** 2)

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The lasting residual under it, beyond chance, against its own size."""
        lasting, signal = (self.summary.table("unexplained") * self.summary.is_seen[:, :, None]).transpose(2, 0, 1)
        return np.sqrt(np.maximum(lasting.sum(0) - 2 * np.linalg.norm(lasting, axis=0), 0) / (signal.sum(0) + 1e-30))

    def rival(self, r: int) -> int | None:
        """The neighbour that has most on its ions, if that is more than the background has."""
        theirs = self._levels[:, r] * self._cosines[:, r]
        under = np.broadcast_to(self.backgrounds, self._others.shape)[r] @ self.summary.compounds.spectra[r]
        return int(theirs.argmax()) if theirs.max() > max(under, 0) else None

    def twin(self, r: int) -> int:
        return int(self._twins[:, r].argmax())

    @cached_property
    def _weakness(self) -> np.ndarray:
        return ENOUGH / (np.maximum(self.summary.compounds.evidence, 0) + 1)

    @cached_property
    def _heights(self) -> np.ndarray:
        return np.diag(self.summary.levels) + 1e-30

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.summary.levels * (1 - np.eye(len(self._heights)))

    @cached_property
    def _cosines(self) -> np.ndarray:
        return self.summary.compounds.spectra @ self.summary.compounds.spectra.T

    @cached_property
    def _others(self) -> np.ndarray:
        """R x n: the other compounds' counts at each apex."""
        return self._levels.T @ self.summary.compounds.spectra

    @cached_property
    def _has_isomer(self) -> np.ndarray:
        """Only their shapes part such peaks, so no ion is its own."""
        return (self.summary.compounds.look_alikes() & self.summary.overlapping).any(0)

    @cached_property
    def _on_background(self) -> np.ndarray:
        return self._shared_with(self.backgrounds)

    @cached_property
    def _shared(self) -> np.ndarray:
        return self._shared_with(self._others + self.backgrounds)

    def _shared_with(self, rest: np.ndarray) -> np.ndarray:
        """The share that the `rest` has of the readings at its apex, on average over its ions."""
        own = self.summary.compounds.spectra * self._heights[:, None]
        return (own * rest / (own + rest + 1e-60)).sum(1) / (own.sum(1) + 1e-60)

    @cached_property
    def _twins(self) -> np.ndarray:
        """[j, r], from 0 to 1: how far j has the apex, the ions and the size of r."""
        compounds, heights = self.summary.compounds, self._heights
        apart = (compounds.times[:, None] - compounds.times) / (_ONE_APEX * compounds.widths)
        return np.exp(-(apart**2) / 2) * (self._levels > 0) * self._cosines * np.minimum(heights[:, None] / heights, 1)
