"""What the user should be told about a fit as a whole."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.multistart import SAME_SPECTRA
from flexp2_cli.records.model import RankEvidence
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.grades import FEWEST_SAMPLES
from flexp2_cli.resolve.measures import misfits
from flexp2_cli.resolve.solution import Solution

_RIVAL = 1.05  # a start within this factor of the best cost fits about as well


def fit_warnings(solution: Solution, kinds: Sequence[str], settings: FitSettings) -> Iterator[str]:
    if not solution.converged:
        remedy = "Check the profiles, or try a lower rank." if solution.fit else "Raise --max-iter."
        yield f"The fit did not converge. {remedy}"
    if _starts_disagree(solution):
        yield "The starts disagree on the spectra. Check the profiles; more --starts or a lower rank may settle it."
    count = len(solution.signal.readings.offsets) - 1
    if count < FEWEST_SAMPLES and solution.rank > 1:
        yield f"Too few samples ({count}) for a unique answer where peaks overlap. Fit {FEWEST_SAMPLES} or more."
    if settings.refines and not solution.fit:
        yield solution.refinement
    if settings.rank and (spare := kinds.count("noise")):
        yield f"{spare} of the {solution.rank} components found nothing of their own. Try --rank auto."
    if not settings.rank and solution.growth and solution.growth.is_short_of_rank:
        yield "The rank reached --max-rank with signal left over. Raise --max-rank."


def _starts_disagree(solution: Solution) -> bool:
    """No other start found the winner's spectra, or one that fits as well found others.

    A refined fit does not rest on its start: the search adds what that missed, and the test drops what it made up.
    """
    starts = solution.starts
    if len(starts.fits) == 1 or solution.fit:
        return False
    agrees = starts.agreement() >= SAME_SPECTRA
    errors = np.array([starts.fits[end].fit_error for end in starts.ends])
    finished = np.array([reason != "fell behind" for reason in starts.stop_reasons])
    rivals = ~agrees & finished & (errors < _RIVAL * errors[starts.best])
    return bool(agrees.sum() == 1 or rivals.sum() >= agrees.sum())


def rank_evidence(solution: Solution, settings: FitSettings) -> RankEvidence:
    """One entry per rank: the chosen fit, or else the last one at that rank. PARAFAC2 was not fitted at all of them."""
    growth, chosen = solution.growth, solution.rank
    earlier = {one.fit.rank: one for one in growth.rounds if one.fit.rank} if growth and not settings.rank else {}
    misfit = {rank: misfits(one.fit.signal)[0] for rank, one in earlier.items() if rank != chosen}
    misfit[chosen] = solution.misfits[0]
    fits = {rank: one.fit for rank, one in earlier.items()} | {chosen: solution.fit}
    left = {rank: one.left for rank, one in earlier.items()} | {chosen: growth.rounds[-1].left if growth else np.nan}
    first, ranks = solution.starts.winner.spectra.shape[1], sorted(misfit)
    agreement, consistency = np.full((2, len(ranks)), np.nan)
    agreement[np.equal(ranks, first)] = np.mean(solution.starts.agreement() >= SAME_SPECTRA)
    consistency[ranks.index(chosen)] = core_consistency(solution.scaled.data, solution.coupled)
    looseness = {rank: fit.shapes.looseness[fit.shapes.is_peak].max(initial=0) for rank, fit in fits.items() if fit}
    return RankEvidence(
        ranks=np.array(ranks),
        misfit=np.array([misfit[rank] for rank in ranks]),
        residual_structure=np.sqrt(np.maximum([left[rank] / ENOUGH for rank in ranks], 1)),
        core_consistency=consistency,
        start_agreement=agreement,
        shape_error=np.array([looseness.get(rank, np.nan) for rank in ranks]),
        verdicts=tuple(_verdict(rank, chosen) for rank in ranks),
        reason="The rank was given."
        if settings.rank
        else growth.reason
        if growth
        else "It is what stands above the noise.",
    )


def _verdict(rank: int, chosen: int) -> str:
    if rank == chosen:
        return "chosen"
    return "leaves a compound unexplained" if rank < chosen else "has a component that proved to be no compound"
