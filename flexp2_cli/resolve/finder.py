"""Which peaks of the residual a window tries as compounds, and when it stops trying."""

import numpy as np

from flexp2_cli.records.learning import AT_MOST_RANK
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.refine.locate import with_located
from flexp2_cli.refine.shape import SHIFT
from flexp2_cli.refine.signal import fitted_counts
from flexp2_cli.resolve.pruning import DISTURBING
from flexp2_cli.resolve.residuals import scan_residuals
from flexp2_cli.resolve.search import Candidate, search
from flexp2_cli.resolve.window import WindowProblem, within
from flexp2_cli.tuning import ENOUGH

_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 12, 2  # an idle round ends with no more compounds than it began with
_WORTH_A_TRIAL = 0.6 * ENOUGH  # a candidate lacks the part that its neighbours have taken up already


class Finder:
    """It never offers a place twice, and keeps the record that `fit` shows of the choice of the rank."""

    def __init__(self, problem: WindowProblem) -> None:
        self.rounds: list[tuple[float, ...]] = []  # rank, misfit, best evidence left, largest shape error
        self.reason = "It is what stands above the noise."
        self._problem = problem
        self._tried: list[Candidate] = []
        self._ranks: list[int] = []

    def search(self, fit: Fit) -> list[Candidate]:
        """The candidates of the next round; none, when the selection is over."""
        self._ranks.append(fit.rank)
        if (np.diff(self._ranks) <= 0).sum() == _MOST_IDLE_ROUNDS:
            self.reason = "Further components only replace each other."
            return []
        if len(self._ranks) > _MOST_ROUNDS:
            return []
        found = [one for one in search(fit, _WORTH_A_TRIAL, self._tried) if self._matters(one)]
        self._note(fit, max([0, *(one.evidence for one in found)]) / ENOUGH)
        found = self._within_rank(fit, found)
        self._tried += found
        return found

    def note_result(self, fit: Fit) -> None:
        self._note(fit, self.rounds[-1][2] if self.rounds else np.nan)

    def _matters(self, candidate: Candidate) -> bool:
        """What lies in the margins is other windows' to find, unless it is large."""
        start, end = self._problem.core
        return start <= candidate.time <= end or candidate.evidence > DISTURBING

    def _within_rank(self, fit: Fit, found: list[Candidate]) -> list[Candidate]:
        room = max(self._problem.most - within(fit.compounds.times, self._problem.interval).sum(), 0)
        self.reason = AT_MOST_RANK if found and not room else "What is left holds no compound."
        is_counted = within(np.array([one.time for one in found]), self._problem.interval)
        return [found[i] for i in np.flatnonzero(~is_counted | (is_counted.cumsum() <= room))]

    def _note(self, fit: Fit, left: float) -> None:
        inside = within(fit.compounds.times, self._problem.interval)
        misfit = scan_residuals(fit.readings, fitted_counts(fit)).misfit()
        self.rounds.append((inside.sum(), misfit, left, fit.compounds.shape_errors[inside].max(initial=0)))


def with_candidates(fit: Fit, candidates: list[Candidate]) -> Fit:
    times, widths, spectra = (np.array(column) for column in list(zip(*candidates, strict=True))[:3])
    if fit.rank:  # a candidate's time is that in its best run
        nearest = np.abs(times[:, None] - fit.compounds.times).argmin(1)
        times = times - fit.trends[[one.run for one in candidates], nearest, SHIFT]
    return with_located(fit, new_compounds(spectra, times, widths), True)
