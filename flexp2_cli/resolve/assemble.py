"""A solution as a `Model`: on all channels, in minutes, and in order of elution."""

from dataclasses import asdict, replace

import numpy as np

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.data import pad, per_slice
from flexp2_cli.parafac2.factors import split_elution
from flexp2_cli.records.model import Coupling, Diagnostics, Model, RankEvidence, Template, Trust
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.shapes import STORED_KNOTS
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.refine.curves import with_knots
from flexp2_cli.resolve.findings import fit_warnings
from flexp2_cli.resolve.grades import grade
from flexp2_cli.resolve.leftovers import leftovers
from flexp2_cli.resolve.measures import DETECTED, Measures, measure
from flexp2_cli.resolve.problem import Problem
from flexp2_cli.resolve.solution import Solution
from flexp2_cli.resolve.trust import classify, poorly_fitting, selective_channels

_TRACE = 0.05  # of a compound's largest height


def assemble_model(
    slices: Slices, problem: Problem, solution: Solution, evidence: RankEvidence, settings: FitSettings
) -> Model:
    signal, offsets = solution.signal, problem.offsets
    measures = measure(signal, solution.fit)
    kinds = classify(solution, measures)
    channels, signal_to_noise = selective_channels(solution, measures)
    grades, reasons = grade(solution, measures, kinds)
    below = measures.significance < DETECTED
    apexes = (measures.apexes + slices.origins[:, None]) / 60
    # A trace at about the compound's time may be something else.
    clear = (~below | below.all(0)) & (measures.heights >= _TRACE * measures.heights.max(0))
    retention_times = np.nanmedian(np.where(clear | ~clear.any(0), apexes, np.nan), axis=0)
    order = np.argsort(retention_times, kind="stable")
    factors = split_elution(signal.spectra[:, order], signal.elution[:, order], offsets)
    trust = Trust(
        kind_reasons=tuple(kinds[r].reason for r in order),
        grades=tuple(grades[r] for r in order),
        grade_reasons=tuple(reasons[r] for r in order),
        signal_to_noise=signal_to_noise[order],
        selective_ions=slices.mz[problem.channels[channels[order]]],
        apex_times=np.where(below, np.nan, apexes)[:, order],
        heights=(measures.heights * signal.spectra.sum(0))[:, order] * problem.unit,
        below_detection=below[:, order],
    )
    return Model(
        samples=slices.samples,
        interval=np.array(slices.interval, float),
        mz=slices.mz,
        times=pad(np.concatenate(slices.times) / 60, offsets, np.nan),
        scan_counts=np.diff(offsets),
        spectra=_on_all_channels(factors.spectra, slices, problem),
        profiles=pad(factors.profiles, offsets, np.nan),
        amounts=factors.amounts * problem.unit,
        areas=measures.areas[:, order] * problem.unit,
        area_errors=measures.area_errors.total[:, order] * problem.unit,
        retention_times=retention_times[order],
        kinds=tuple(kinds[r].name for r in order),
        trust=trust,
        coupling=_coupling(solution, order, settings),
        diagnostics=_diagnostics(slices, problem, solution),
        rank_evidence=evidence,
        inputs=slices.inputs,
        settings=asdict(settings),
        warnings=(*slices.warnings, *fit_warnings(solution, [kind.name for kind in kinds], settings)),
        calibration=_template(slices, problem, solution, measures, order),
        mass_scales=slices.mass_scales,
        unexplained=_unexplained(slices, problem, solution, settings),
    )


def _unexplained(
    slices: Slices, problem: Problem, solution: Solution, settings: FitSettings
) -> tuple[Unexplained, ...] | None:
    if not (solution.fit and solution.growth):
        return None
    reason = "no component could be fitted to it"
    if solution.rank == solution.growth.most:
        reason = f"the {'given' if settings.rank else 'highest'} rank leaves no component for it"
    return tuple(leftovers(solution.fit, slices, problem.unit, reason))


def _on_all_channels(values: np.ndarray, slices: Slices, problem: Problem) -> np.ndarray:
    full = np.zeros((len(slices.mz), *values.shape[1:]))
    full[problem.channels] = values
    return full


def _coupling(solution: Solution, order: np.ndarray, settings: FitSettings) -> Coupling:
    """The coupling of the PARAFAC2 fit, with its components matched to the reported ones."""
    winner, offsets = solution.coupled, solution.signal.readings.offsets
    likeness = np.abs(solution.signal.spectra[:, order].T @ solution.scaled.to_counts(winner)[0])
    matched = np.zeros(solution.rank, np.intp)
    for _ in range(solution.rank):
        row, column = np.unravel_index(np.argmax(likeness), likeness.shape)
        matched[row] = column
        likeness[row], likeness[:, column] = -1, -1
    apart = per_slice(((winner.profiles - winner.rotations @ winner.shared) ** 2).sum(1), offsets)
    errors = apart / (per_slice((winner.profiles**2).sum(1), offsets) + 1e-300)
    # The classic model holds exactly; its profiles differ from P_k B* only by the signs that turn them upright.
    errors *= settings.method != "classic"
    return Coupling(pad(winner.rotations, offsets, np.nan), winner.shared[:, matched], winner.mu, errors)


def _diagnostics(slices: Slices, problem: Problem, solution: Solution) -> Diagnostics:
    readings, starts = solution.signal.readings, solution.starts
    residuals = (readings.counts - solution.signal.fitted) * readings.usable
    left, whole = (
        np.einsum("tc,tc->t", x, x, dtype=np.float64) for x in (residuals, readings.counts * readings.usable)
    )
    sample_left, sample_whole = per_slice(left, readings.offsets), per_slice(whole, readings.offsets)
    misfit = solution.misfits[1]
    return Diagnostics(
        explained_variance=float(1 - left.sum() / whole.sum()) if whole.any() else 1.0,
        sample_explained_variance=1 - sample_left / np.where(sample_whole > 0, sample_whole, np.inf),
        core_consistency=core_consistency(solution.scaled.data, solution.coupled),
        cost=starts.winner.costs,
        stop_reason="converged" if solution.converged else "iteration limit",
        converged=solution.converged,
        best_start=starts.best,
        start_inits=starts.inits,
        start_costs=np.array([one.costs[-1] for one in starts.fits]),
        start_iterations=np.array([len(one.costs) for one in starts.fits]),
        start_stop_reasons=starts.stop_reasons,
        start_agreement=starts.agreement(),
        skew=problem.skew,
        refinement=solution.refinement,
        total_current=pad(np.concatenate([one.sum(1, np.float64) for one in slices.counts]), readings.offsets, np.nan),
        residual_norms=pad(np.sqrt(left) * problem.unit, readings.offsets, np.nan),
        sample_misfit=misfit,
        poor_fit=poorly_fitting(misfit, float(np.median(misfit))),
    )


def _template(slices: Slices, problem: Problem, solution: Solution, measures: Measures, order: np.ndarray) -> Template:
    readings, shapes = solution.signal.readings, measures.shapes.only(order)
    return Template(
        shapes=replace(shapes, curves=with_knots(shapes.curves, STORED_KNOTS)),
        fine_curves=shapes.curves,
        unit=problem.unit,
        noise_floor=float(np.median(readings.floors)),
        noise_gain=float(np.median(readings.gains)),
        channel_variances=_on_all_channels(readings.channel_misfits.max(0), slices, problem),
        usual_surprise=np.nan,
        mz_span=np.array(slices.mz_span, float),
        leeways=solution.signal.apex_leeways[order],
        mixing_errors=solution.fit.mixing_errors[np.ix_(order, order)] if solution.fit else None,
        sweep_reference=problem.reference,
        threshold=float(np.median(readings.thresholds)) if solution.fit else None,
        channel_floors=_on_all_channels(readings.channel_floors, slices, problem),
    )
