"""What the measurements of all runs say of each compound."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.refine.shape import outline

CUT_OFF = 0.2  # of its height, where the scans end
_TRACE = 0.05  # of a compound's height in its best run
_OVERLAP = 0.05  # of its height, that a neighbour has at its apex
_PURITY_POWER = 12  # a selective ion that is 6% less pure must be twice as strong
_POOR_AGAINST_OTHERS, _POOR_AGAINST_NOISE = 1.6, 1.5  # a run's misfit must exceed both


def poorly_fitting(misfits: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    return misfits > np.maximum(_POOR_AGAINST_OTHERS * usual, _POOR_AGAINST_NOISE)


def stacked(measurements: Sequence[Measurement], name: str) -> np.ndarray:
    return np.array([getattr(one, name) for one in measurements])


def tables_of(measurements: Sequence[Measurement], usual_misfits: np.ndarray) -> dict[str, np.ndarray]:
    """K x R each, by the names of the peak table's fields."""
    areas, below = stacked(measurements, "areas"), stacked(measurements, "below_detection")
    return {
        "areas": areas,
        "area_errors": stacked(measurements, "errors"),
        "apex_times": np.where(below | np.isnan(areas), np.nan, stacked(measurements, "apexes") / 60),
        "heights": stacked(measurements, "heights"),
        "below_detection": below,
        "poor_fit": poorly_fitting(stacked(measurements, "misfits"), usual_misfits) & ~np.isnan(areas),
    }


@dataclass(frozen=True)
class Summary:
    """Tables are K x R, with zero where a run did not record a compound."""

    instrument: Instrument
    compounds: CompoundList
    measurements: Sequence[Measurement]  # of the runs that are like the others
    odd: Sequence[Measurement] = ()  # of the rest, which count only for the compounds that are theirs alone

    def table(self, name: str) -> np.ndarray:
        return np.nan_to_num(stacked([*self.measurements, *self.odd], name))

    @cached_property
    def counts(self) -> np.ndarray:
        """Whether a run counts for a compound."""
        is_odd = np.arange(len(self.measurements) + len(self.odd)) >= len(self.measurements)
        return is_odd[:, None] == (self.compounds.is_private & bool(self.odd))

    def relative(self, name: str, whole: str = "areas") -> np.ndarray:
        """R: one sum over the runs that hold the compound against another."""
        return (self.table(name) * self.is_seen).sum(0) / ((self.table(whole) * self.is_seen).sum(0) + 1e-100)

    @cached_property
    def is_seen(self) -> np.ndarray:
        """Where it is detected, or everywhere if it is nowhere."""
        is_detected = ~self.table("below_detection") & (self.table("areas") > 0) & self.counts
        return is_detected | (~is_detected.any(0) & self.counts)

    @cached_property
    def is_clear(self) -> np.ndarray:
        """A trace at about the compound's time may be something else."""
        heights = self.table("heights") * self.is_seen
        return self.is_seen & (heights >= _TRACE * heights.max(0))

    @cached_property
    def retention_times(self) -> np.ndarray:
        """R, minutes as recorded."""
        apexes = self.table("apexes")
        return (
            np.ma.median(np.ma.array(apexes, mask=~self.is_clear | (apexes == 0)), axis=0).filled(self.compounds.times)
            / 60
        )

    @cached_property
    def usual_misfits(self) -> np.ndarray:
        return np.median(self.table("misfits")[: len(self.measurements)], axis=0)

    @cached_property
    def edges(self) -> np.ndarray:
        return self.relative("edges", "heights")

    @cached_property
    def levels(self) -> np.ndarray:
        """[j, r]: how high j usually is at the apex of r, in counts along its spectrum."""
        compounds = self.compounds
        heights = (
            (self.table("heights") * self.is_seen).sum(0) / self.is_seen.sum(0) / (compounds.spectra.sum(1) + 1e-30)
        )
        grid, shapes = outline(compounds.flanks, compounds.ends)
        places = (compounds.times - compounds.times[:, None]) / compounds.widths[:, None]
        values = [np.interp(u, grid, shape, 0, 0) for u, shape in zip(places, shapes, strict=True)]
        return (
            heights[:, None]
            * np.reshape(values, places.shape)
            * (compounds.is_private[:, None] <= compounds.is_private)
        )

    @cached_property
    def overlapping(self) -> np.ndarray:
        """[j, r], bool: another compound, j, stands at the apex of r."""
        return (self.levels > _OVERLAP * np.diag(self.levels)) & ~np.eye(len(self.compounds), dtype=bool)

    def selective_channels(self, backgrounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per compound: the strong channel that the others disturb least, and the typical signal-to-noise there.

        `backgrounds` (R x n, or n) are the counts under each.
        """
        spectra, unit, rows = self.compounds.spectra, self.instrument.unit, np.arange(len(self.compounds))
        floor, gain = np.median(self.table("noise")[: len(self.measurements)], axis=0)
        own = spectra * np.diag(self.levels)[:, None] / unit
        others = np.maximum((self.levels.T @ spectra + backgrounds) / unit - own, 0)
        channels = np.argmax(own * (own / (own + others + np.sqrt(floor))) ** _PURITY_POWER, axis=1)
        return channels, own[rows, channels] / np.sqrt(floor + gain * others[rows, channels])
