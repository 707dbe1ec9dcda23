"""Add components for as long as the residual holds compounds, and drop those that prove to be none."""

from dataclasses import dataclass, field, replace

import numpy as np

from flexp2_cli.refine.detector import learn_noise
from flexp2_cli.refine.fit import refine
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.hits import FLAT
from flexp2_cli.resolve.patterns import Pattern
from flexp2_cli.resolve.pruning import Pruned, absorbed, first_guess, pruned, reshaped
from flexp2_cli.resolve.search import Finding, search
from flexp2_cli.resolve.valleys import valleys

_TRIAL_ITERATIONS = 4  # enough to judge the components
_HEALING_ITERATIONS = 2  # after components were dropped, before the next search
_ITERATIONS, _FURTHER_ITERATIONS = 12, 8  # at most, in the polish and in each repeat of it
_PLENTY = 4.0  # times enough evidence
_KEPT = 0.8  # of its area
_MOST_IDLE_ROUNDS = 2  # that reach no higher rank than was had before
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
    """A fit with none but compounds."""

    fit: ShapeFit
    evidence: np.ndarray  # R, from each component's last test
    origins: list[Pattern | None]  # R, the pattern that each was first guessed from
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
        self._begin(fit)
        is_polished, idle = False, 0
        while True:
            fit, highest = self.rounds[-1].fit, max(one.fit.rank for one in self.rounds)
            larger = self._split(fit) or self._larger(fit) if idle < _MOST_IDLE_ROUNDS else None
            if larger is None and is_polished:
                return fit
            if larger is None:
                self._polish()
                is_polished = True
                continue
            is_polished &= not self._try(larger, must_grow=is_polished)
            idle += self.rounds[-1].fit.rank <= highest

    def _begin(self, fit: ShapeFit) -> None:
        fit = self._with_noise(refine(fit, _TRIAL_ITERATIONS))
        self._keep(pruned(fit, fit.rank, self.enough), [None] * fit.rank)

    def _try(self, larger: ShapeFit, must_grow: bool) -> bool:
        """Refine the last fit with its newcomers, and say whether the result takes its place."""
        before, newest, self._newest = self.rounds[-1], self._newest, []
        established, fit = before.fit.rank, refine(larger, _TRIAL_ITERATIONS, hasty=True)
        # While a newcomer is still taking over its share, the leeway of its neighbour falls, and hides it.
        if (fit.shapes.is_peak & (fit.leeways < _FALLING * larger.leeways))[:established].any():
            fit = refine(fit, _TRIAL_ITERATIONS, hasty=True)
        # Evidence goes with the square of the area. Those that keep plenty are not tested again until the polish.
        shrinkage = fit.areas().sum(0)[:established] / (before.fit.areas().sum(0) + 1e-300)
        expected = before.evidence * np.minimum(shrinkage, 1) ** 2
        is_trusted = (expected > _PLENTY * self.enough) & (shrinkage > _KEPT)
        trusted = {r: float(expected[r]) for r in range(established) if is_trusted[r]}
        tested = pruned(self._with_noise(fit), established, self.enough, trusted)
        failed = [pattern for r, pattern in enumerate(newest, established) if r not in tested.kept]
        self._bar = min(self._bar * _RAISE ** len(failed), _HIGHEST_BAR)
        if newest and (len(failed) == len(newest) or (must_grow and tested.fit.rank <= established)):
            self._given_up += newest
            return False
        self._given_up += failed
        self._keep(tested, [*before.origins, *newest])
        return True

    def _polish(self) -> None:
        """Refine until the areas settle, and again for as long as components then fail the test."""
        fit, origins, iterations = self.rounds[-1].fit, self.rounds[-1].origins, _ITERATIONS
        while True:
            fit = self._with_noise(refine(fit, iterations, each_sample=True))
            tested = pruned(fit, fit.rank, self.enough)
            if tested.fit.rank == fit.rank:
                self.rounds.append(Round(fit, tested.evidence, origins))
                return
            self._given_up += [pattern for r, pattern in enumerate(origins) if pattern and r not in tested.kept]
            fit, origins, iterations = tested.fit, [origins[r] for r in tested.kept], _FURTHER_ITERATIONS

    def _keep(self, tested: Pruned, origins: list[Pattern | None]) -> None:
        fit = refine(tested.fit, _HEALING_ITERATIONS, hasty=True) if len(tested.kept) < len(origins) else tested.fit
        self.rounds.append(Round(fit, tested.evidence, [origins[r] for r in tested.kept]))

    def _with_noise(self, fit: ShapeFit) -> ShapeFit:
        return fit.with_readings(learn_noise(fit.signal)) if self.learns_noise else fit

    def _split(self, fit: ShapeFit) -> ShapeFit | None:
        larger = fit
        for r, time, shares in valleys(fit):
            spectrum, profile, width = fit.spectra[:, r], fit.elution[:, r], float(fit.shapes.widths[r])
            if larger.rank < self.most and all(abs(time - tried) > width for tried in self._valleys):
                self._valleys.append(time)
                larger = larger.with_component(r, first_guess(fit, spectrum, profile * (1 - shares), True))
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
