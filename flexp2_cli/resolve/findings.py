"""What the user should be told about a fit as a whole."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.data import Data
from flexp2_cli.parafac2.multistart import SAME_SPECTRA
from flexp2_cli.records.model import RankEvidence
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.candidate import Candidate
from flexp2_cli.resolve.rank import Choice
from flexp2_cli.resolve.trust import FEWEST_SAMPLES

_RIVAL = 1.05  # a start within this factor of the best cost fits about as well


def has_converged(candidate: Candidate) -> bool:
    return candidate.refined.converged if candidate.refined else candidate.starts.winner.converged


def fit_warnings(candidate: Candidate, settings: FitSettings) -> Iterator[str]:
    if not has_converged(candidate):
        remedy = "Check the profiles, or try a lower rank." if candidate.refined else "Raise --max-iter."
        yield f"The fit did not converge. {remedy}"
    if _starts_disagree(candidate):
        yield "The starts disagree on the spectra. Check the profiles; more --starts or a lower rank may settle it."
    count = len(candidate.measures.areas)
    if count < FEWEST_SAMPLES and candidate.rank > 1:
        yield f"Too few samples ({count}) for a unique answer where peaks overlap. Fit {FEWEST_SAMPLES} or more."
    if settings.refines and not candidate.refined:
        yield candidate.refinement
    spare = sum(kind.name == "noise" or kind.twin_of is not None for kind in candidate.kinds)
    if settings.rank and spare:
        yield f"{spare} of the {candidate.rank} components found nothing of their own. Try --rank auto."
    if not settings.rank and candidate.rank == settings.max_rank and candidate.residual.structure > 10:
        yield "The rank reached --max-rank with signal left over. Split the interval, or raise --max-rank."


def _starts_disagree(candidate: Candidate) -> bool:
    """No other start found the winner's spectra, or one that fits as well found others."""
    starts = candidate.starts
    if len(starts.fits) == 1 or "warm" in starts.inits:
        return False
    # Refinement goes on from any start that is roughly right.
    agrees = starts.agreement() >= (0.9 if candidate.refined else SAME_SPECTRA)
    errors = np.array([starts.fits[end].fit_error for end in starts.ends])
    finished = np.array([reason != "fell behind" for reason in starts.stop_reasons])
    rivals = ~agrees & finished & (errors < _RIVAL * errors[starts.best])
    return bool(agrees.sum() == 1 or rivals.sum() >= agrees.sum())


def rank_evidence(choice: Choice, data: Data) -> RankEvidence:
    """One entry per rank: the chosen fit, or else the last one tried at that rank."""
    by_rank = {candidate.rank: candidate for candidate in (*choice.tried, choice.chosen)}
    fits = [by_rank[rank] for rank in sorted(by_rank)]
    return RankEvidence(
        ranks=np.array([fit.rank for fit in fits]),
        misfit=np.array([fit.residual.misfit for fit in fits]),
        residual_structure=np.array([fit.residual.structure for fit in fits]),
        core_consistency=np.array([core_consistency(data, fit.starts.winner) for fit in fits]),
        start_agreement=np.array([np.mean(fit.starts.agreement() >= SAME_SPECTRA) for fit in fits]),
        shape_error=np.array([_worst_shape(fit) for fit in fits]),
        verdicts=tuple(_verdict(fit, choice.chosen) for fit in fits),
        reason=choice.reason,
    )


def _worst_shape(candidate: Candidate) -> float:
    return float(candidate.measures.shape_errors[[kind.is_compound for kind in candidate.kinds]].max(initial=0))


def _verdict(candidate: Candidate, chosen: Candidate) -> str:
    if candidate is chosen:
        return "chosen"
    return "leaves signal unexplained" if candidate.rank < chosen.rank else candidate.fault()
