"""Choosing the rank, and making every component of a given rank count."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.resolve.candidate import Candidate, Fitter
from flexp2_cli.resolve.moves import Move, split_humps, with_component, without
from flexp2_cli.resolve.residual import examine_residual
from flexp2_cli.parafac2.tune import T

_STRUCTURED = T("ST",2.0)  # times the strongest pattern that noise alone would leave
_WORTH_A_BACKGROUND = 0.03  # of the loss


@dataclass(frozen=True)
class Choice:
    chosen: Candidate
    tried: tuple[Candidate, ...]
    reason: str


def spare_components(candidate: Candidate, shadows: bool = True) -> list[int]:
    return [
        r
        for r, kind in enumerate(candidate.kinds)
        if kind.name == "noise" or kind.twin_of is not None or (shadows and kind.in_shadow)
    ]


def _compounds(candidate: Candidate) -> int:
    return sum(kind.is_compound and kind.twin_of is None and not kind.in_shadow for kind in candidate.kinds)


def _backgrounds(candidate: Candidate) -> int:
    return sum(kind.name == "baseline" for kind in candidate.kinds)


def _rank_above_noise(fitter: Fitter, most: int) -> int:
    """Axes of the weighted data whose scores persist from scan to scan, and are no mere shadow of the largest."""
    data = fitter.scaled.data
    lasting = np.einsum("pt,pt->p", data.scores[:, 2:], data.scores[:, :-2])
    noise = np.einsum("pt,pt->p", data.scores, data.scores) - lasting
    return int(np.clip(((lasting > T("LN",1.0) * noise) & (lasting > T("LR",3e-3) * lasting.max())).sum(), 1, most))


def choose_rank(fitter: Fitter, most: int) -> Choice:
    """Start from the noise floor, drop what is spare, then add components for as long as they prove real."""
    tried = [fitter.from_scratch(_rank_above_noise(fitter, most))]
    best = _pruned(fitter, tried)
    while best.rank < most:
        move = split_humps(best, fitter.problem.readings) or _with_residual(best)
        if move is None:
            return Choice(best, tuple(tried), "What is left is no more structured than noise.")
        tried.append(fitter.from_guess(*move))
        if not _is_advance(tried[-1], best):
            return Choice(best, tuple(tried), f"One more component {tried[-1].fault()}.")
        best = _pruned(fitter, tried)
        if len(tried) > 2 * most:
            return Choice(best, tuple(tried), "Further components only replace each other.")
    return Choice(best, tuple(tried), "It is the highest rank allowed.")


def _pruned(fitter: Fitter, tried: list[Candidate]) -> Candidate:
    while (spare := spare_components(tried[-1])[: tried[-1].rank - 1]) != []:
        tried.append(fitter.from_guess(*without(tried[-1], spare)))
    return tried[-1]


def _with_residual(candidate: Candidate) -> Move | None:
    residual = candidate.residual
    if residual.structure < _STRUCTURED or not residual.elution.any():
        return None
    return with_component((candidate.spectra, candidate.elution), residual.spectrum, residual.elution)


def _is_advance(larger: Candidate, smaller: Candidate) -> bool:
    gain = 1 - larger.residual.loss / smaller.residual.loss
    if smaller.refined and not larger.refined:
        return False
    if _compounds(larger) != _compounds(smaller):
        return _compounds(larger) > _compounds(smaller) and gain > -_WORTH_A_BACKGROUND
    return not spare_components(larger) and gain > (_WORTH_A_BACKGROUND if _backgrounds(smaller) else 0)


def fit_given_rank(fitter: Fitter, rank: int) -> Choice:
    """A component spent on noise or on a twin gets another chance on the residual. Twins do not stay apart."""
    best = fitter.from_scratch(rank)
    for _ in range(2 if best.refined else 0):
        spare = spare_components(best, shadows=False)[: rank - 1]
        if not spare:
            break
        retried = fitter.from_guess(*_reseeded(fitter, best, spare[-1]))
        if _twins(retried) >= _twins(best) and _compounds(retried) <= _compounds(best):
            break
        best = retried
    if best.refined and (twins := [r for r, kind in enumerate(best.kinds) if kind.is_compound and kind.twin_of is not None]):
        spectra, elution = without(best, twins)
        for _ in twins:
            spectra, elution = with_component((spectra, elution), np.zeros(len(spectra)), np.zeros(len(elution)))
        best = fitter.from_guess(spectra, elution)
    return Choice(best, (best,), "The rank was given.")


def _twins(candidate: Candidate) -> int:
    return sum(kind.twin_of is not None for kind in candidate.kinds)


def _reseeded(fitter: Fitter, candidate: Candidate, spare: int) -> Move:
    readings = fitter.problem.readings
    if split := split_humps(candidate, readings):
        return np.delete(split[0], spare, axis=1), np.delete(split[1], spare, axis=1)
    residual = candidate.residual
    return with_component(without(candidate, [spare]), residual.spectrum, residual.elution)
