"""Learn the compounds of one window from a few runs: start, refine, test, and search what is left."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.records.compounds import ENOUGH, CompoundList, Instrument
from flexp2_cli.records.learning import AT_MOST_RANK, Learning, Learnt
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.detector import with_noise
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import new_compounds, with_profiles
from flexp2_cli.refine.leeways import with_leeways
from flexp2_cli.refine.locate import with_located
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.purity import purified
from flexp2_cli.refine.shape import LEAST_REACH, extents, share_before
from flexp2_cli.refine.signal import fitted_counts
from flexp2_cli.resolve.choice import given_noise
from flexp2_cli.resolve.evidence import judge
from flexp2_cli.resolve.problem import empty_fit, used_channels
from flexp2_cli.resolve.pruning import failing, without
from flexp2_cli.resolve.residuals import scan_residuals
from flexp2_cli.resolve.search import Candidate, search
from flexp2_cli.resolve.start import propose

# Iterations, at most.
_FIRST, _TRIAL, _HEALING, _POLISH = 5, 3, 4, 8
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 12, 2  # of the search; those that add nothing
_WORTH_A_TRIAL = 0.6 * ENOUGH  # a candidate lacks the part that its neighbours have taken up already
_FELT = 0.03  # of a neighbour's amount: one that takes up so much of a dropped component needs healing
_DISTURBING = 10 * ENOUGH  # what has so much evidence changes the fit of its neighbours
_FEWEST_READINGS = 3  # in a channel
_AS_WELL_SEEN, _AS_TALL = 0.03, 0.4  # how far a view of a compound may fall short of the one that it was learnt in
_BEYOND_THE_WINDOW = 1.5  # times the length of a flank that was seen
_NEW, _LISTED = "", "listed "


@dataclass(frozen=True)
class Lesson:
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


def learn_window(lesson: Lesson, jobs: int = 1) -> Learnt:
    """`jobs` threads share the starts of PARAFAC2, and do not change the result."""
    slices, settings, (fit, replaced, channels) = lesson.slices, lesson.settings, first_fit(lesson)
    proposal = propose(fit, settings, jobs) if lesson.starts_afresh else None
    if proposal:
        fit = with_profiles(fit, proposal.spectra[proposal.is_peak], proposal.elution[:, proposal.is_peak])
    growth = Growth(lesson)
    fit = growth.grow(fit) if settings.refines else growth.assess(refine(fit, _TRIAL, learns=False))
    background = np.zeros(len(slices.mz))
    background[channels] = np.maximum(fit.background.mean(0)[: len(channels)], 0) * lesson.instrument.unit
    compounds = outcome(fit, lesson).spread_over(channels, len(slices.mz))
    record = Learning(proposal.record() if proposal else None, np.array(growth.rounds), growth.reason, background)
    return Learnt(compounds, replaced, record, np.median([fit.readings.floors, fit.readings.gains], axis=1))


def first_fit(lesson: Lesson, wanted: np.ndarray | None = None) -> tuple[Fit, np.ndarray, np.ndarray]:
    """Of the listed compounds. Also which of them are free, and the channels: those in use, and the `wanted` ones."""
    slices, channels = lesson.slices, used_channels(lesson.slices, _FEWEST_READINGS)
    channels = channels if wanted is None else np.union1d(channels, wanted)
    fit = empty_fit(slices, lesson.instrument, channels, given_noise(slices.samples, lesson.settings.noise_levels))
    return *_with_listed(fit, lesson, channels), channels


def _with_listed(fit: Fit, lesson: Lesson, channels: np.ndarray) -> tuple[Fit, np.ndarray]:
    """Also says which of them are free. None is learnt again from a worse view."""
    listed = lesson.listed
    if not len(listed):
        return refine(fit, 2), lesson.is_open
    tagged = replace(listed, ids=tuple(f"{_LISTED}{r}" for r in range(len(listed)))).on_channels(channels)
    fit = refine(with_located(fit, tagged, False), 2)
    order = np.array([int(tag.removeprefix(_LISTED)) for tag in fit.compounds.ids])
    is_free = lesson.is_open[order] & (_seen(fit) > fit.compounds.seen - _AS_WELL_SEEN)
    is_free &= fit.heights.max(0) * fit.instrument.unit >= _AS_TALL * fit.compounds.tallest
    return replace(fit, is_free=is_free), is_free[np.argsort(order)]


def _seen(fit: Fit) -> np.ndarray:
    return np.diff(share_before(fit.compounds.flanks, fit.compounds.ends, _edges(fit)))[:, 0]


def _edges(fit: Fit) -> np.ndarray:
    """R x 2: where the window starts and ends, in widths from each apex."""
    times, offsets = fit.readings.times, fit.readings.offsets
    span = np.array([np.median(times[offsets[:-1]]), np.median(times[offsets[1:] - 1])])
    return (span - fit.compounds.times[:, None]) / fit.compounds.widths[:, None]


def outcome(fit: Fit, lesson: Lesson) -> CompoundList:
    """The free compounds, but for new ones in the margins, which are other windows' to find."""
    compounds = replace(fit.compounds, seen=_seen(fit), tallest=fit.heights.max(0, initial=0) * fit.instrument.unit)
    # A faint tail is not carried far beyond what was seen of it.
    known = np.maximum(_BEYOND_THE_WINDOW * np.abs(_edges(fit)), extents(compounds.flanks, LEAST_REACH))
    compounds = replace(compounds, ends=np.minimum(compounds.ends, known))
    ids = tuple(
        lesson.listed.ids[int(tag.removeprefix(_LISTED))] if tag.startswith(_LISTED) else tag for tag in compounds.ids
    )
    is_listed = np.array([tag != _NEW for tag in compounds.ids], bool)
    return replace(compounds, ids=ids).only(fit.is_free & (is_listed | _within(compounds.times, lesson.core)))


def _within(times: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (times >= span[0]) & (times <= span[1])


class Growth:
    """Adds compounds for as long as the residual holds any, and drops those that prove to be none."""

    def __init__(self, lesson: Lesson) -> None:
        self._lesson, settings = lesson, lesson.settings
        self._most = lesson.most
        self._enough = ENOUGH / 2 if settings.rank else ENOUGH  # who gives a rank vouches for that many
        self._tried: list[Candidate] = []
        self.rounds: list[tuple[float, ...]] = []
        self.reason = "It is what stands above the noise."

    def grow(self, fit: Fit) -> Fit:
        fit, idle = self._pruned(self._with_noise(refine(fit, _FIRST))), 0
        for _ in range(_MOST_ROUNDS):
            if not (found := self._search(fit)):
                break
            before, fit = fit.rank, self._pruned(refine(self._with_found(fit, found), _TRIAL))
            if (idle := idle + (fit.rank <= before)) == _MOST_IDLE_ROUNDS:
                self.reason = "Further components only replace each other."
                break
        fit = self._pruned(self._with_noise(refine(fit, _POLISH)))
        fit = refine(purified(fit), 1, keeps_spectra=True)
        self._note(fit, fitted_counts(fit), self.rounds[-1][2])
        return fit

    def assess(self, fit: Fit) -> Fit:
        """For the plain methods, whose components stand as they are."""
        fit = self._with_noise(fit)
        self._note(fit, fitted_counts(fit), np.nan)
        if not fit.rank:
            return fit
        verdicts = judge(fit)
        fit = fit.with_same_profiles(compounds=replace(fit.compounds, evidence=verdicts.evidence))
        return fit.only(np.flatnonzero(~fit.is_free | (verdicts.evidence > self._enough)))

    def _search(self, fit: Fit) -> list[Candidate]:
        fitted = fitted_counts(fit)
        found = list(search(fit, _WORTH_A_TRIAL, self._tried))
        # What lies in the margins is other windows' to find, and matters here only if it is large.
        is_near = _within(np.array([one.time for one in found]), self._lesson.core)
        found = [one for one, near in zip(found, is_near, strict=True) if near or one.evidence > _DISTURBING]
        self._note(fit, fitted, max([0, *(one.evidence for one in found)]) / ENOUGH)
        room = max(self._most - _within(fit.compounds.times, self._lesson.interval).sum(), 0)
        self.reason = AT_MOST_RANK if found and not room else "What is left holds no compound."
        is_counted = _within(np.array([one.time for one in found]), self._lesson.interval)
        return [
            one
            for one, place, counts in zip(found, is_counted.cumsum(), is_counted, strict=True)
            if place <= room or not counts
        ]

    def _with_found(self, fit: Fit, found: list[Candidate]) -> Fit:
        self._tried += found
        times, widths, spectra = (np.array(column) for column in list(zip(*found, strict=True))[:3])
        if fit.rank:  # a candidate's time is that in its best run
            nearest = np.abs(times[:, None] - fit.compounds.times).argmin(1)
            times = times - fit.trends[[one.run for one in found], nearest, 1]
        return with_located(fit, new_compounds(spectra, times, widths), True)

    def _pruned(self, fit: Fit) -> Fit:
        while fit.is_free.any():
            fit, is_new = with_leeways(fit), fit.compounds.evidence == 0
            verdicts = judge(fit)
            if not (dropped := failing(fit, verdicts, self._enough, is_new)):
                evidence = np.where(fit.is_free, verdicts.evidence, fit.compounds.evidence)
                return fit.with_same_profiles(compounds=replace(fit.compounds, evidence=evidence))
            amounts = fit.band.sums(fit.elution).sum(0)
            is_felt = (amounts[dropped] @ verdicts.rivals[dropped] > _FELT * amounts) & (
                fit.compounds.evidence + verdicts.alone > _DISTURBING
            )
            is_felt[dropped] = False
            fit = refine(without(fit, dropped, verdicts), _HEALING if is_felt.any() else 1)
        return fit

    def _with_noise(self, fit: Fit) -> Fit:
        return fit if self._lesson.settings.noise_levels else with_noise(fit)

    def _note(self, fit: Fit, fitted: np.ndarray, left: float) -> None:
        inside = _within(fit.compounds.times, self._lesson.interval)
        misfit = scan_residuals(fit.readings, fitted).misfit()
        self.rounds.append((inside.sum(), misfit, left, fit.compounds.looseness[inside].max(initial=0)))
