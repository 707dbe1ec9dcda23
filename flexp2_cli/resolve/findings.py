"""What the user should be told about an interval as a whole."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexp2_cli.records.learning import AT_MOST_RANK, Learning, StartRecord
from flexp2_cli.records.model import COMPOUND_KINDS, Model, RankEvidence
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.grades import FEWEST_SAMPLES
from flexp2_cli.tuning import SAME_SPECTRA

NO_START = StartRecord(
    0, np.full(1, np.nan), 0, ("none",), np.full(1, np.nan), np.zeros(1, int), ("converged",), np.ones(1), np.nan
)


def fit_warnings(model: Model, settings: FitSettings) -> Iterator[str]:
    count, rank = len(model.samples), len(model.kinds)
    if not model.diagnostics.converged:
        yield "The fit did not converge. Raise --max-iter."
    if count < FEWEST_SAMPLES and rank > 1:
        yield f"Too few samples ({count}) for a unique answer where peaks overlap. Fit {FEWEST_SAMPLES} or more."
    if settings.rank and (spare := model.kinds.count("noise")):
        yield f"{spare} of the {rank} components found nothing of their own. Try --rank auto."
    if model.rank_evidence.reason == AT_MOST_RANK:
        yield "The rank reached --max-rank with signal left over. Raise --max-rank."


def rank_evidence(learning: Learning, kinds: Sequence[str], misfit: float, settings: FitSettings) -> RankEvidence:
    """One entry per rank: the chosen one, and the last round of the search at each other."""
    chosen, others = len(kinds), sum(kind not in COMPOUND_KINDS for kind in kinds)
    rounds, start = learning.rounds.tolist(), learning.start or NO_START
    rows = {} if settings.rank else {int(row[0]) + others: row[1:] for row in rounds if row[0] + others}
    rows[chosen] = [misfit, *(rounds[-1][2:] if rounds else (np.nan, np.nan))]
    ranks = np.array(sorted(rows))
    misfits, left, shape_errors = np.array([rows[rank] for rank in ranks]).T
    at_start = np.where(ranks == ranks[np.abs(ranks - start.rank).argmin()], 1, np.nan)
    return RankEvidence(
        ranks=ranks,
        misfit=misfits,
        residual_structure=np.sqrt(np.maximum(left, 1)),
        core_consistency=at_start * start.core_consistency,
        start_agreement=at_start * np.mean(start.agreement >= SAME_SPECTRA),
        shape_error=shape_errors,
        verdicts=tuple(_verdict(rank, chosen) for rank in ranks),
        reason="The rank was given." if settings.rank else learning.reason,
    )


def _verdict(rank: int, chosen: int) -> str:
    if rank == chosen:
        return "chosen"
    return "leaves a compound unexplained" if rank < chosen else "has a component that proved to be no compound"
