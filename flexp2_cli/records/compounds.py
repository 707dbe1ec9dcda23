"""The model of a study: its list of compounds, and what all runs have in common. Times are seconds."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from flexp2_cli.records.targets import Sought

BLOCK = 16  # channels that are computed at once
ALIGNED, UNALIGNED = 0.6, 4.0  # typical peak widths by which a run may be off, with and without a known drift
_ONE_SPECTRUM = 0.98  # cosine
_NEIGHBOURS = 0.4, 8.0  # widths apart


def in_blocks(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """With the last axis filled up to whole blocks."""
    size = values.shape[-1]
    filled = np.full((*values.shape[:-1], size + -size % BLOCK), fill, values.dtype)
    filled[..., :size] = values
    return filled


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class CompoundList:
    """R compounds on n channels. docs/method.md gives the model."""

    ids: tuple[str, ...]  # "" until the study has given one
    spectra: np.ndarray  # R x n, rows of unit length
    times: np.ndarray  # R, the apex on the common axis
    widths: np.ndarray  # R, the standard deviation of the bell that has the curvature of its top
    flanks: np.ndarray  # R x 16: the log steepness at each knot of its front, then of its tail
    ends: np.ndarray  # R x 2: the widths before and after its apex, beyond which it is zero
    spreads: np.ndarray  # R x 3: how its shift, log stretch and lean vary about the run's own
    # R each: the shares by which its profiles depart from its shape, and its ions at the apex from its spectrum
    shape_errors: np.ndarray = field(metadata={"stored_as": "looseness"})
    model_errors: np.ndarray = field(metadata={"stored_as": "leeways"})
    evidence: np.ndarray  # R, the chi-square of its last test
    seen: np.ndarray  # R, the share of its area that lay in the window in which it was learnt
    tallest: np.ndarray  # R, its largest height in the runs from which it was learnt; counts along its spectrum
    is_private: np.ndarray  # R, bool: only runs that are unlike the others showed it, and no other is fitted with it
    pair_evidence: np.ndarray = field(
        default_factory=_none
    )  # R, the evidence that it is two which cannot be told apart
    shared_spreads: np.ndarray = field(default_factory=_none)  # R x 3: how isomers of one shape move together, or zeros

    def __post_init__(self) -> None:
        if not len(self.pair_evidence):
            object.__setattr__(self, "pair_evidence", np.zeros(len(self)))
        if not len(self.shared_spreads):
            object.__setattr__(self, "shared_spreads", np.zeros((len(self), 3)))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def is_fresh(self) -> np.ndarray:
        """R, bool: it has no id yet, so that it may still change."""
        return np.array([not id_ for id_ in self.ids], bool)

    def only(self, kept: np.ndarray) -> "CompoundList":
        """These compounds, in this order; given as positions or as a mask."""
        rows = np.arange(len(self))[kept]
        return CompoundList(tuple(self.ids[r] for r in rows), *(array[rows] for array in self._arrays()))

    def joined(self, other: "CompoundList") -> "CompoundList":
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return CompoundList(self.ids + other.ids, *map(np.concatenate, pairs))

    def in_order(self) -> "CompoundList":
        return self.only(np.argsort(self.times, kind="stable"))

    def on_channels(self, chosen: np.ndarray) -> "CompoundList":
        """In whole blocks, as the fit needs them."""
        return replace(self, spectra=in_blocks(self.spectra.take(chosen, axis=1)))

    def spread_over(self, chosen: np.ndarray, size: int) -> "CompoundList":
        """The inverse of `on_channels`."""
        spectra = np.zeros((len(self), size), np.float32)
        spectra[:, chosen] = self.spectra[:, : len(chosen)]
        return replace(self, spectra=spectra)

    def spans(self) -> np.ndarray:
        """R x 2: when each begins and ends."""
        return self.times[:, None] + self.ends * self.widths[:, None] * [-1, 1]

    def look_alikes(self) -> np.ndarray:
        """R x R, bool: neighbours with one spectrum, which only their times tell apart."""
        apart = 2 * np.abs(self.times[:, None] - self.times) / (self.widths[:, None] + self.widths)
        is_alike = (apart > _NEIGHBOURS[0]) & (apart < _NEIGHBOURS[1])
        rows, columns = np.nonzero(is_alike)
        cosines = np.einsum("pc,pc->p", self.spectra[rows], self.spectra[columns])
        is_alike[rows, columns] = cosines > _ONE_SPECTRUM
        return is_alike

    def _arrays(self) -> list[Any]:
        return [getattr(self, one.name) for one in fields(self)[1:]]


def no_compounds(channels: int) -> CompoundList:
    none, spectra = np.zeros(0), np.zeros((0, channels), np.float32)
    shape = np.zeros((0, 16)), np.zeros((0, 2)), np.zeros((0, 3))
    return CompoundList((), spectra, none, none, *shape, none, none, none, none, none, np.zeros(0, bool))


@dataclass(frozen=True)
class Instrument:
    """What the runs of a study have in common."""

    mz: np.ndarray  # n channels
    lags: np.ndarray  # n: scans by which each is read after the time of its scan
    width: float  # of a typical peak, as a standard deviation
    drift_error: float  # how far a run's time may still be off, once it is on the common axis
    unit: float  # counts per unit of the readings and of the noise: single precision has no room for just any unit
    noise_floor: float  # a reading of x has variance noise_floor + noise_gain * x, in a typical run
    noise_gain: float
    threshold: float  # of a typical run; smaller readings were stored as zero

    @property
    def noise(self) -> float:
        """The standard deviation of a reading near zero, in counts."""
        return self.unit * self.noise_floor**0.5


@dataclass(frozen=True)
class StudyModel:
    """All that it takes to measure a run."""

    instrument: Instrument
    compounds: CompoundList  # in order of time. Those that the table lacks are fitted too, to keep them out of it
    usual_misfits: np.ndarray  # R, the residual under each in the study's typical run; standard deviations
    sought: tuple[Sought, ...] = ()  # the targets, each with the id of its compound
    merged_into: tuple[str, ...] = ()  # R, or empty: the id of the row that a compound counts towards, or ""
    rejected: tuple[str, ...] = ()  # the ids of compounds that a person wants no row for
    stretches: np.ndarray = field(default_factory=_none)  # S x 2, seconds; if there are any, nothing else is measured

    @property
    def watched(self) -> dict[str, tuple[float, ...]]:
        """The listed ions of each target, by the id of its compound."""
        return {one.target.peak: tuple(one.target.listed_ions) for one in self.sought}


@dataclass(frozen=True)
class FormerCompounds:
    """Compounds that a study has had. Each keeps its id, in case it is found again."""

    ids: tuple[str, ...]
    times: np.ndarray  # on the common axis
    widths: np.ndarray
    mz: np.ndarray
    spectra: np.ndarray  # ids x mz, rows of unit length
