"""One interval from slices to model."""

from dataclasses import asdict, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.model import Model
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.resolve.assemble import assemble_model
from flexp2_cli.resolve.candidate import Fitter
from flexp2_cli.resolve.findings import fit_warnings, rank_evidence
from flexp2_cli.resolve.problem import pose_problem, scale_problem
from flexp2_cli.resolve.rank import choose_rank, fit_given_rank


@cache
def blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the kernels use scipy's BLAS, which must be loaded to be found)

    return ThreadpoolController()


def resolve_interval(slices: Slices, settings: FitSettings, jobs: int = 1) -> Model:
    """Fit one interval. `jobs` threads share the starts, and do not change the result."""
    shortest = min(len(times) for times in slices.times)
    if shortest < (settings.rank or 1):
        raise Flexp2Error(
            f"Rank {settings.rank or 1} needs as many scans, and a sample has only {shortest} in this interval. "
            "Widen the interval or lower the rank."
        )
    # The matrices are small, and threaded BLAS would round differently from one machine load to the next.
    with blas().limit(limits=1, user_api="blas"):
        problem = pose_problem(slices, settings)
        fitter = Fitter(problem, scale_problem(problem, settings), settings, jobs)
        if settings.rank:
            choice = fit_given_rank(fitter, settings.rank)
            fit, evidence = choice.chosen, rank_evidence(choice, fitter.scaled.data)
        else:
            judge = fitter if settings.refines else _default_fitter(fitter)
            choice = choose_rank(judge, int(np.min([settings.max_rank, shortest])))
            fit = choice.chosen if settings.refines else fitter.from_scratch(choice.chosen.rank)
            evidence = rank_evidence(choice, judge.scaled.data)
        warnings = (*slices.warnings, *fit_warnings(fit, settings))
        return assemble_model(slices, fitter, fit, evidence, asdict(settings), warnings)


def _default_fitter(fitter: Fitter) -> Fitter:
    """Only refined fits tell twins from compounds, so they choose the rank for the plain methods too."""
    settings = replace(fitter.settings, method="flexible", refine=True, tol=None)
    return Fitter(fitter.problem, scale_problem(fitter.problem, settings), settings, fitter.jobs)
