"""One interval from slices to model."""

from dataclasses import replace

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.model import Model
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.resolve.assemble import assemble_model
from flexp2_cli.resolve.findings import rank_evidence
from flexp2_cli.resolve.problem import pose_problem
from flexp2_cli.resolve.solution import solve
from flexp2_cli.resolve.unrecorded import with_empty_cells


def resolve_interval(slices: Slices, settings: FitSettings, jobs: int = 1) -> Model:
    """Fit one interval. `jobs` threads share the starts, and do not change the result."""
    shortest = min(len(times) for times in slices.times)
    if shortest < (settings.rank or 1):
        raise Flexp2Error(
            f"Rank {settings.rank or 1} needs as many scans, and a sample has only {shortest} in this interval. "
            "Widen the interval or lower the rank."
        )
    with one_blas_thread():
        problem = pose_problem(slices, settings)
        if settings.rank or settings.refines:
            solution = chooser = solve(problem, settings, jobs)
        else:
            # Only refined fits tell the parts of one compound from two, so they choose the rank for all methods.
            default = replace(settings, method="flexible", refine=True, tol=None)
            chooser = solve(pose_problem(slices, default), default, jobs)
            solution = solve(problem, replace(settings, rank=chooser.rank), jobs)
        model = assemble_model(slices, problem, solution, rank_evidence(chooser, settings), settings)
    return with_empty_cells(model, slices)
