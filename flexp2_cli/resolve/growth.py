"""Add components for as long as the residual holds compounds, and drop those that prove to be none."""

from dataclasses import dataclass, field, replace

import numpy as np

from flexp2_cli.refine.detector import learn_noise
from flexp2_cli.refine.fit import ShapeFit, refine
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.hits import FLAT
from flexp2_cli.resolve.patterns import Pattern
from flexp2_cli.resolve.pruning import absorbed, first_guess, pruned, reshaped
from flexp2_cli.resolve.search import Finding, search
from flexp2_cli.resolve.valleys import valleys

_TRIAL_ITERATIONS = 4  # enough to judge the components
_ITERATIONS = 12
_MOST_IDLE_ROUNDS = 3  # that reach no higher rank than was had before
# A first guess lacks the part that its neighbours have taken up already, so it is tried on less evidence. Each
# trial that fails shows how much the misfit of this interval can feign, and raises that bar.
_FIRST_BAR, _HIGHEST_BAR = ENOUGH / 3, 2 * ENOUGH
_RAISE = 1.6
_WORTH_A_TRIAL = 2 * ENOUGH  # chi-square of hits, for which even a guess that failed the test gets one
# A missing compound inflates the leeway that is measured on the peak above it, and would so hide from the search.
_LEEWAY_IN_SEARCH = 0.007
_FALLING = 0.5
_NEAR = 2.5  # widths


@dataclass
class Round:
    fit: ShapeFit
    left: float = 0.0  # the evidence for the best further component


@dataclass
class Growth:
    """The history of one interval's fit."""

    most: int  # components
    learns_noise: bool
    enough: float  # evidence, for a component to stay
    rounds: list[Round] = field(default_factory=list)
    _bar: float = _FIRST_BAR
    _turned_down: list[Pattern] = field(default_factory=list)
    _newest: list[Pattern] = field(default_factory=list)
    _given_up: list[Pattern] = field(default_factory=list)
    _valleys: list[float] = field(default_factory=list)  # that were tried

    @property
    def is_short_of_rank(self) -> bool:
        return self.rounds[-1].fit.rank == self.most and self.rounds[-1].left > ENOUGH

    @property
    def reason(self) -> str:
        """Why it ended."""
        if self.is_short_of_rank:
            return "It is the highest rank allowed."
        if self.rounds[-1].left > ENOUGH:
            return "Further components only replace each other."
        return "What is left holds no compound."

    def grow(self, fit: ShapeFit) -> ShapeFit:
        fit, is_polished, idle = self._judged(fit, _TRIAL_ITERATIONS), False, 0
        while True:
            larger = self._split(fit) or self._larger(fit) if idle < _MOST_IDLE_ROUNDS else None
            if larger is None and is_polished:
                return fit
            if larger is None:
                fit, is_polished = self._judged(fit, _ITERATIONS), True
                continue
            highest = max(one.fit.rank for one in self.rounds)
            if (tried := self._judged(larger, _TRIAL_ITERATIONS, fit)) is not fit:
                fit, is_polished = tried, False
            idle += fit.rank <= highest

    def _judged(self, fit: ShapeFit, iterations: int, before: ShapeFit | None = None) -> ShapeFit:
        """Refined, and with none but compounds. If nothing lasts that was added to the fit `before`, that stands."""
        fit, strayed = refine(fit, iterations, each_sample=iterations == _ITERATIONS), fit.leeways
        # While a newcomer is still taking over its share, the leeway of its neighbour falls, and hides it.
        if before and (fit.shapes.is_peak & (fit.leeways < _FALLING * strayed))[: before.rank].any():
            fit = refine(fit, iterations)
        if self.learns_noise:
            fit = replace(fit, readings=learn_noise(fit.signal))
        established, newest, self._newest = before.rank if before else fit.rank, self._newest, []
        tested, kept = pruned(fit, established, self.enough)
        failed = [pattern for r, pattern in enumerate(newest, established) if r not in kept]
        self._given_up += failed
        self._bar = min(self._bar * _RAISE ** len(failed), _HIGHEST_BAR)
        if before and newest and len(failed) == len(newest):
            return before
        if tested.rank < fit.rank and iterations > _TRIAL_ITERATIONS:
            return self._judged(tested, iterations)
        self.rounds.append(Round(refine(tested, 2) if tested.rank < fit.rank else fit))
        return self.rounds[-1].fit

    def _split(self, fit: ShapeFit) -> ShapeFit | None:
        larger = fit
        for r, time, shares in valleys(fit):
            spectrum, profile, width = fit.spectra[:, r], fit.elution[:, r], float(fit.shapes.widths[r])
            if larger.rank < self.most and all(abs(time - tried) > width for tried in self._valleys):
                self._valleys.append(time)
                order = np.where(np.arange(larger.rank) == r, larger.rank, np.arange(larger.rank))
                larger = larger.joined(first_guess(fit, spectrum, profile * (1 - shares), True)).only(order)
                larger = self._with(
                    larger, Pattern(spectrum, profile * shares, np.zeros(len(spectrum), bool), time, width)
                )
        return None if larger is fit else larger

    def _larger(self, fit: ShapeFit) -> ShapeFit | None:
        larger, doubts = fit, list[Finding]()
        leeways = np.where(fit.shapes.is_peak, np.minimum(fit.leeways, _LEEWAY_IN_SEARCH), fit.leeways)
        for finding in search(replace(fit, leeways=leeways), self._bar, [*self._turned_down, *self._given_up]):
            pattern, verdict = finding.pattern, finding.verdict
            self.rounds[-1].left = max(self.rounds[-1].left, verdict.evidence)
            if verdict.evidence > self._bar:
                if larger.rank == self.most:
                    break
                larger = self._with(larger, pattern)
            else:
                self._turned_down.append(pattern)
                if pattern.is_peak and finding.strength > _WORTH_A_TRIAL:
                    doubts.append(finding)
                if verdict.alone > ENOUGH and reshaped(larger, pattern.profile, verdict.hosts[: larger.rank]).any():
                    larger = absorbed(larger, pattern.profile, verdict.hosts[: larger.rank])
                    self._given_up.append(pattern)
        if larger is fit and doubts and self._bar == _FIRST_BAR and fit.rank < self.most:
            larger = self._with(fit, max(doubts, key=lambda finding: finding.strength).pattern)
        return None if larger is fit else larger

    def _with(self, fit: ShapeFit, pattern: Pattern) -> ShapeFit:
        """Smaller patterns beside it deserve another look."""
        self._turned_down = [
            other
            for other in self._turned_down
            if not _are_near(other, pattern.time, pattern.width) or other.profile.max() > pattern.profile.max()
        ]
        self._newest.append(pattern)
        return fit.joined(first_guess(fit, pattern.spectrum, pattern.profile, pattern.is_peak))


def _are_near(pattern: Pattern, time: float, width: float) -> bool:
    if FLAT in (pattern.width, width):
        return pattern.width == width
    return abs(pattern.time - time) <= _NEAR * max(pattern.width, width)
