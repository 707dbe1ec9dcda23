"""Choosing the rank, and making every component of a given rank count."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.resolve.candidate import Candidate, Fitter
from flexp2_cli.resolve.moves import larger_guesses, with_component, without

_DEVIATION = 0.03  # of a scan's size: what a real peak's spectrum may vary by
_PLAINLY_THERE = 8.0  # times that variance; weaker components are left to the search
_WORTH_A_BACKGROUND = 0.2  # of the loss: what a further background must remove
_SLIGHTLY_WORSE = 0.03
_SECOND_OPINIONS = 3  # fresh starts, before a further component is turned down


@dataclass(frozen=True)
class Choice:
    chosen: Candidate
    tried: tuple[Candidate, ...]
    reason: str


def spare_components(candidate: Candidate, shadows: bool) -> list[int]:
    return [
        r
        for r, kind in enumerate(candidate.kinds)
        if kind.name == "noise" or kind.twin_of is not None or (shadows and kind.in_shadow)
    ]


def _compounds(candidate: Candidate, shadows: bool) -> int:
    spare = spare_components(candidate, shadows)
    return sum(kind.is_compound and r not in spare for r, kind in enumerate(candidate.kinds))


def _backgrounds(candidate: Candidate) -> int:
    return sum(kind.name == "baseline" for kind in candidate.kinds)


def _rank_above_noise(fitter: Fitter, most: int) -> int:
    """Axes of the weighted data that last from scan to scan, above the noise and the deviations of tall peaks."""
    scores = fitter.scaled.data.scores
    if scores.shape[1] < 5 or not scores.any():
        return 1
    noise = np.median(np.diff(scores, 2) ** 2, axis=1) / 2.7  # the median of such squares, in variances
    scores = scores / np.sqrt(np.median(noise) + _DEVIATION**2 * (scores**2).sum(0) + 1e-30)
    lasting = scores[:, 2:] @ scores[:, :-2].T / scores.shape[1]
    return int(np.clip((np.linalg.eigvalsh(lasting + lasting.T) / 2 > _PLAINLY_THERE).sum(), 1, most))


def choose_rank(fitter: Fitter, most: int) -> Choice:
    """Start from the noise floor, drop what is spare, then add components for as long as they prove real."""
    tried = [fitter.from_scratch(_rank_above_noise(fitter, most), trial=True)]
    best, reason = _grow(fitter, tried, most, shadows=True)
    tried.append(fitter.polished(best))
    return Choice(_pruned(fitter, tried, shadows=True, trial=False), tuple(tried), reason)


def _grow(fitter: Fitter, tried: list[Candidate], most: int, shadows: bool) -> tuple[Candidate, str]:
    best = _pruned(fitter, tried, shadows, trial=True)
    while best.rank < most:
        reason = "What is left is no more structured than noise."
        for larger in _larger_fits(fitter, best):
            tried.append(larger)
            if _is_advance(tried[-1], best, shadows):
                break
            reason = f"One more component {tried[-1].fault()}."
        else:
            return best, reason
        best = _pruned(fitter, tried, shadows, trial=True)
        if len(tried) > 2 * most:
            return best, "Further components only replace each other."
    return best, "It is the highest rank allowed."


def _larger_fits(fitter: Fitter, best: Candidate) -> Iterator[Candidate]:
    for move in larger_guesses(best, fitter.problem.readings):
        yield fitter.from_guess(*move, trial=True)
    # A compound much like its neighbour is mostly absorbed by it, and what is left is a poor guess of it.
    if best.residual.is_structured:
        few = replace(fitter.settings, starts=min(fitter.settings.starts, _SECOND_OPINIONS))
        yield replace(fitter, settings=few).from_scratch(best.rank + 1, trial=True)


def _pruned(fitter: Fitter, tried: list[Candidate], shadows: bool, trial: bool) -> Candidate:
    while spare := spare_components(tried[-1], shadows)[: tried[-1].rank - 1]:
        tried.append(fitter.from_guess(*without(tried[-1], spare), trial=trial))
    return tried[-1]


def _is_advance(larger: Candidate, smaller: Candidate, shadows: bool) -> bool:
    gain = 1 - (larger.residual.loss + 1) / (smaller.residual.loss + 1)
    if smaller.refined and not larger.refined:
        return False
    if _compounds(larger, shadows) != _compounds(smaller, shadows):
        return _compounds(larger, shadows) > _compounds(smaller, shadows) and gain > -_SLIGHTLY_WORSE
    return not spare_components(larger, shadows) and gain > (_WORTH_A_BACKGROUND if _backgrounds(smaller) else 0)


def fit_given_rank(fitter: Fitter, rank: int) -> Choice:
    """Twins are merged and noise is dropped. The components so freed go to what is left, or else stay empty."""
    best = fitter.from_scratch(rank)
    if best.refined and spare_components(best, shadows=False)[: rank - 1]:
        tried = [best]
        lean = _grow(fitter, tried, rank, shadows=False)[0]
        spectra, elution = lean.spectra, lean.elution
        for _ in range(rank - lean.rank):
            spectra, elution = with_component((spectra, elution), np.zeros(len(spectra)), np.zeros(len(elution)))
        best = fitter.from_guess(spectra, elution)
    return Choice(best, (best,), "The rank was given.")
