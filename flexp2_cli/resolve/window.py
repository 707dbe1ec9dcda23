"""One window of a study: what goes into its fit, and which compounds come out of it."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.locate import with_located
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.shape import LEAST_REACH, extents, share_before
from flexp2_cli.resolve.choice import given_noise
from flexp2_cli.resolve.problem import empty_fit, used_channels
from flexp2_cli.tuning import ENOUGH

_FEWEST_READINGS = 3  # in a channel; fewer are blips, which only cost time
_AS_WELL_SEEN, _AS_TALL = 0.03, 0.4  # how far a view of a compound may fall short of the one that it was learnt in
_BEYOND_THE_WINDOW = 1.5  # times the length of a flank that was seen
_NEW, _LISTED = "", "listed "


@dataclass(frozen=True)
class WindowProblem:
    """A window, with all that learning it takes."""

    slices: Slices  # of the chosen runs
    instrument: Instrument
    listed: CompoundList  # those that reach into it
    is_open: np.ndarray  # per listed compound: this window may change it, or drop it
    core: tuple[float, float]  # seconds: where it may add compounds
    interval: tuple[float, float]  # seconds: where they count towards the rank
    most: int  # compounds in the interval, with the listed ones
    settings: FitSettings
    starts_afresh: bool  # with PARAFAC2

    @property
    def enough(self) -> float:
        """The evidence that a compound needs. Who gives a rank vouches for that many."""
        return ENOUGH / 2 if self.settings.rank else ENOUGH


def first_fit(problem: WindowProblem, wanted: np.ndarray | None = None) -> tuple[Fit, np.ndarray, np.ndarray]:
    """Of the listed compounds. Also which of them are free, and the channels: those in use, and the `wanted` ones."""
    slices, channels = problem.slices, used_channels(problem.slices, _FEWEST_READINGS)
    channels = channels if wanted is None else np.union1d(channels, wanted)
    fit = empty_fit(slices, problem.instrument, channels, given_noise(slices.samples, problem.settings.noise_levels))
    return *_with_listed(fit, problem, channels), channels


def _with_listed(fit: Fit, problem: WindowProblem, channels: np.ndarray) -> tuple[Fit, np.ndarray]:
    """Also says which of them are free. None is learnt again from a worse view."""
    listed = problem.listed
    if not len(listed):
        return refine(fit, 2), problem.is_open
    tagged = replace(listed, ids=tuple(f"{_LISTED}{r}" for r in range(len(listed)))).on_channels(channels)
    fit = refine(with_located(fit, tagged, False), 2)
    order = np.array([int(tag.removeprefix(_LISTED)) for tag in fit.compounds.ids])
    is_free = problem.is_open[order] & (_seen(fit) > fit.compounds.seen - _AS_WELL_SEEN)
    is_free &= fit.heights.max(0) * fit.instrument.unit >= _AS_TALL * fit.compounds.tallest
    return replace(fit, is_free=is_free), is_free[np.argsort(order)]


def _seen(fit: Fit) -> np.ndarray:
    return np.diff(share_before(fit.compounds.flanks, fit.compounds.ends, _edges(fit)))[:, 0]


def _edges(fit: Fit) -> np.ndarray:
    """R x 2: where the window starts and ends, in widths from each apex."""
    times, offsets = fit.readings.times, fit.readings.offsets
    span = np.array([np.median(times[offsets[:-1]]), np.median(times[offsets[1:] - 1])])
    return (span - fit.compounds.times[:, None]) / fit.compounds.widths[:, None]


def outcome(fit: Fit, problem: WindowProblem) -> CompoundList:
    """The free compounds, but for new ones in the margins, which are other windows' to find."""
    compounds = replace(fit.compounds, seen=_seen(fit), tallest=fit.heights.max(0, initial=0) * fit.instrument.unit)
    # A faint tail is not carried far beyond what was seen of it.
    known = np.maximum(_BEYOND_THE_WINDOW * np.abs(_edges(fit)), extents(compounds.flanks, LEAST_REACH))
    compounds = replace(compounds, ends=np.minimum(compounds.ends, known))
    ids = tuple(
        problem.listed.ids[int(tag.removeprefix(_LISTED))] if tag.startswith(_LISTED) else tag for tag in compounds.ids
    )
    is_listed = np.array([tag != _NEW for tag in compounds.ids], bool)
    return replace(compounds, ids=ids).only(fit.is_free & (is_listed | within(compounds.times, problem.core)))


def within(times: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (times >= span[0]) & (times <= span[1])
