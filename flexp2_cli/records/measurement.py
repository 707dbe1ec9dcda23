"""One run, as measured with a list of R compounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.targets import TargetReading
from flexp2_cli.records.unexplained import Unexplained, main_ions


class ScanResiduals(NamedTuple):
    """For each scan, summed over its channels; in the unit of the readings."""

    current: np.ndarray  # the readings
    energy: np.ndarray  # their squares
    left: np.ndarray  # the squared residuals
    lasting: np.ndarray  # products of the residuals before and after it, in which noise has no share
    squares: np.ndarray  # the squared residuals over their variances
    lit: np.ndarray  # how many of those say anything: readings below the threshold would make any fit look good

    def misfit(self, scans: slice = slice(None)) -> float:
        """The root mean square of the residuals, in standard deviations."""
        return float(np.sqrt(self.squares[scans].sum() / max(self.lit[scans].sum(), 1)))


class Background(NamedTuple):
    """A broken line in each channel."""

    scans: np.ndarray  # J, rising: the first, the last, and those at which it bends
    levels: np.ndarray  # J x the instrument's channels, counts

    def at(self, scans: np.ndarray) -> np.ndarray:
        """Those scans x channels."""
        places = np.interp(scans, self.scans, np.arange(len(self.scans)))
        before = places.astype(np.intp)
        along, after = (places - before).astype(np.float32)[:, None], np.minimum(before + 1, len(self.scans) - 1)
        return (1 - along) * self.levels[before] + along * self.levels[after]

    def totals(self, scans: slice) -> np.ndarray:
        """Over all channels, at each of those scans."""
        first, last = np.searchsorted(self.scans, [scans.start, scans.stop])
        near = slice(max(first - 1, 0), last + 1)
        return np.interp(np.arange(scans.start, scans.stop), self.scans[near], self.levels[near].sum(1, dtype=float))

    def within(self, scans: slice) -> "Background":
        is_inside = (self.scans >= scans.start) & (self.scans < scans.stop)
        kept = np.union1d(self.scans[is_inside], [scans.start, scans.stop - 1])[: 2 * (scans.stop - scans.start)]
        return Background(kept, self.at(kept))


class Leftover(NamedTuple):
    """A clear peak that the list does not account for."""

    time: float  # seconds on the common axis
    width: float
    recorded: float  # seconds
    ions: np.ndarray  # m/z
    heights: np.ndarray  # counts
    evidence: float
    clearness: float  # its signal-to-noise ratio over all its ions

    def described(self, sample: str, reason: str) -> Unexplained:
        return Unexplained(
            sample, self.recorded / 60, main_ions(self.ions, self.heights), float(self.heights.sum()), reason
        )


@dataclass(frozen=True)
class Measurement:
    areas: np.ndarray  # R, counts x seconds; NaN where the run did not record the compound
    noise_errors: np.ndarray  # R, the parts of their standard errors
    misfit_errors: np.ndarray
    crosstalk_errors: np.ndarray
    cut_errors: np.ndarray
    heights: np.ndarray  # R, counts over all m/z
    apexes: np.ndarray  # R, seconds as recorded
    below_detection: np.ndarray  # R, bool
    edges: np.ndarray  # R, its height where the scans end; counts
    misfits: np.ndarray  # R, the residual under it, in standard deviations
    unexplained: np.ndarray  # R x 2: the lasting residual under it, and its own squared signal
    moves: np.ndarray  # R x 3: its shift on the common axis, its log stretch and its lean
    move_errors: np.ndarray  # R x 3, if all else were known
    noise: tuple[float, float]  # the run's floor and gain
    times: np.ndarray  # m, seconds as recorded
    residuals: ScanResiduals
    background: Background
    spans: np.ndarray  # R x 2, each profile's first scan and one past its last
    profiles: np.ndarray  # those one after the other; counts along the unit spectrum
    free_profiles: np.ndarray  # the same x 2: what each scan gives without the compound's shape, and its error
    leftovers: tuple[Leftover, ...]
    targets: tuple[TargetReading, ...] = ()

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.noise_errors**2 + self.misfit_errors**2 + self.crosstalk_errors**2 + self.cut_errors**2)

    def as_leftovers(self, chosen: np.ndarray, compounds: CompoundList, instrument: Instrument) -> Iterator[Leftover]:
        """Those of the `chosen` compounds (a mask) that the run holds."""
        for r in np.flatnonzero(chosen & ~self.below_detection & (self.areas > 0)):
            heights = compounds.spectra[r] * (self.heights[r] / compounds.spectra[r].sum())
            clearness = self.areas[r] / self.noise_errors[r]
            yield Leftover(
                compounds.times[r], compounds.widths[r], self.apexes[r], instrument.mz, heights, clearness**2, clearness
            )

    def among(self, is_measured: np.ndarray) -> "Measurement":
        """As a measurement of a longer list, whose other compounds are unknown."""
        empty, columns = unmeasured(len(is_measured)), {}
        for name in (*PER_COMPOUND, "spans"):
            columns[name] = getattr(empty, name).copy()
            columns[name][is_measured] = getattr(self, name)
        return replace(self, **columns)

    def elution(self, compounds: np.ndarray, scans: slice) -> np.ndarray:
        """Those scans x those compounds."""
        places = np.arange(scans.start, scans.stop)[:, None] - self.spans[compounds, 0]
        is_held = (places >= 0) & (places < np.diff(self.spans[compounds])[:, 0])
        cells = self.first_cells[compounds] + places
        return self.profiles.take(cells, mode="clip") * is_held if len(self.profiles) else np.zeros(places.shape)

    @property
    def clearness(self) -> np.ndarray:
        """R: the signal-to-noise ratio of each whole profile."""
        sums = np.cumsum(np.append(0.0, (self.profiles / self.free_profiles[:, 1]) ** 2))
        return np.sqrt(np.diff(sums[np.append(self.first_cells, len(self.profiles))]))

    @property
    def first_cells(self) -> np.ndarray:
        """R: where each compound begins in the profiles."""
        sizes = self.spans[:, 1] - self.spans[:, 0]
        return np.cumsum(sizes) - sizes


PER_COMPOUND = (
    "areas", "noise_errors", "misfit_errors", "crosstalk_errors", "cut_errors", "heights", "apexes", "below_detection",
    "edges", "misfits", "unexplained", "moves", "move_errors",
)  # fmt: skip


def unmeasured(rank: int) -> Measurement:
    """Of a run without scans."""
    empty, none = np.full(rank, np.nan), np.zeros(0)
    return Measurement(
        areas=empty,
        noise_errors=empty,
        misfit_errors=empty,
        crosstalk_errors=empty,
        cut_errors=empty,
        heights=empty,
        apexes=empty,
        below_detection=np.zeros(rank, bool),
        edges=empty,
        misfits=np.zeros(rank),
        unexplained=np.zeros((rank, 2)),
        moves=np.zeros((rank, 3)),
        move_errors=np.full((rank, 3), np.inf),
        noise=(np.nan, np.nan),
        times=none,
        residuals=ScanResiduals(*[none] * 6),
        background=Background(np.zeros(1, int), np.zeros((1, 1), np.float32)),
        spans=np.zeros((rank, 2), int),
        profiles=none,
        free_profiles=np.zeros((0, 2)),
        leftovers=(),
    )


def without_compounds(times: np.ndarray, channels: int) -> Measurement:
    """Of a run that nothing was fitted to."""
    background = Background(np.zeros(1, int), np.zeros((1, channels), np.float32))
    return replace(
        unmeasured(0), times=times, residuals=ScanResiduals(*np.zeros((6, len(times)))), background=background
    )
