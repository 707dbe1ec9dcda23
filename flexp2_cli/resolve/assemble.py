"""The chosen fit as a `Model`: on all channels, in minutes, and in order of elution."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.data import pad, per_slice
from flexp2_cli.parafac2.factors import split_elution
from flexp2_cli.parafac2.readings import fitted_counts
from flexp2_cli.records.model import Calibration, Coupling, Diagnostics, Model, RankEvidence, Trust
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.records.slices import Slices
from flexp2_cli.resolve.candidate import Candidate, Fitter
from flexp2_cli.resolve.findings import has_converged
from flexp2_cli.resolve.measures import DETECTED
from flexp2_cli.resolve.problem import Problem
from flexp2_cli.resolve.residual import surprises
from flexp2_cli.resolve.trust import grade, poorly_fitting, selective_channels


def assemble_model(
    slices: Slices,
    fitter: Fitter,
    fit: Candidate,
    evidence: RankEvidence,
    settings: dict[str, Any],
    warnings: tuple[str, ...],
) -> Model:
    problem, offsets = fitter.problem, fitter.problem.offsets
    apexes = (fit.measures.apexes + np.array([times[0] for times in slices.times])[:, None]) / 60
    retention_times = _typical_times(apexes, fit)
    order = np.argsort(retention_times, kind="stable")
    factors = split_elution(fit.spectra[:, order], fit.elution[:, order], offsets)
    return Model(
        samples=slices.samples,
        interval=np.array(slices.interval, float),
        mz=slices.mz,
        times=pad(np.concatenate(slices.times) / 60, offsets, np.nan),
        scan_counts=np.diff(offsets),
        spectra=_on_all_channels(factors.spectra, slices, problem),
        profiles=pad(factors.profiles, offsets, np.nan),
        amounts=factors.amounts * problem.unit,
        areas=fit.measures.areas[:, order] * problem.unit,
        retention_times=retention_times[order],
        kinds=tuple(fit.kinds[r].name for r in order),
        trust=_trust(slices, problem, fit, apexes, order),
        coupling=_coupling(fitter, fit, order),
        diagnostics=_diagnostics(slices, fitter, fit),
        rank_evidence=evidence,
        inputs=slices.inputs,
        settings=settings,
        warnings=warnings,
        calibration=_calibration(slices, problem, fit, order),
    )


def _on_all_channels(values: np.ndarray, slices: Slices, problem: Problem) -> np.ndarray:
    full = np.zeros((len(slices.mz), *values.shape[1:]))
    full[problem.channels] = values
    return full


def _typical_times(apexes: np.ndarray, fit: Candidate) -> np.ndarray:
    detected = fit.measures.significance >= DETECTED
    return np.array([np.median(times[seen | ~seen.any()]) for times, seen in zip(apexes.T, detected.T, strict=True)])


def _trust(slices: Slices, problem: Problem, fit: Candidate, apexes: np.ndarray, order: np.ndarray) -> Trust:
    channels, signal_to_noise = selective_channels(fit, problem)
    grades, reasons = grade(fit, signal_to_noise)
    below = fit.measures.significance < DETECTED
    return Trust(
        kind_reasons=tuple(fit.kinds[r].reason for r in order),
        grades=tuple(grades[r] for r in order),
        grade_reasons=tuple(reasons[r] for r in order),
        signal_to_noise=signal_to_noise[order],
        selective_ions=slices.mz[problem.channels[channels[order]]],
        apex_times=np.where(below, np.nan, apexes)[:, order],
        heights=(fit.measures.heights * fit.spectra.sum(0))[:, order] * problem.unit,
        below_detection=below[:, order],
    )


def _coupling(fitter: Fitter, fit: Candidate, order: np.ndarray) -> Coupling:
    """The coupling of the PARAFAC2 fit, with its components matched to the reported ones."""
    winner, offsets = fit.starts.winner, fitter.problem.offsets
    likeness = np.abs(fit.spectra[:, order].T @ fitter.scaled.to_counts(winner)[0])
    matched = np.zeros(fit.rank, np.intp)
    for _ in range(fit.rank):
        row, column = np.unravel_index(np.argmax(likeness), likeness.shape)
        matched[row] = column
        likeness[row], likeness[:, column] = -1, -1
    apart = per_slice(((winner.profiles - winner.rotations @ winner.shared) ** 2).sum(1), offsets)
    errors = apart / (per_slice((winner.profiles**2).sum(1), offsets) + 1e-300)
    # The classic model holds exactly; its profiles differ from P_k B* only by the signs that turn them upright.
    errors *= fitter.settings.method != "classic"
    return Coupling(pad(winner.rotations, offsets, np.nan), winner.shared[:, matched], winner.mu, errors)


def _diagnostics(slices: Slices, fitter: Fitter, fit: Candidate) -> Diagnostics:
    readings, starts = fitter.problem.readings, fit.starts
    residuals = (readings.counts - fitted_counts(fit.spectra, fit.elution)) * readings.usable
    left, whole = (
        np.einsum("tc,tc->t", x, x, dtype=np.float64) for x in (residuals, readings.counts * readings.usable)
    )
    sample_left, sample_whole = per_slice(left, readings.offsets), per_slice(whole, readings.offsets)
    misfit = fit.residual.sample_misfit
    return Diagnostics(
        explained_variance=float(1 - left.sum() / whole.sum()) if whole.any() else 1.0,
        sample_explained_variance=1 - sample_left / np.where(sample_whole > 0, sample_whole, np.inf),
        core_consistency=core_consistency(fitter.scaled.data, starts.winner),
        cost=starts.winner.costs,
        stop_reason="converged" if has_converged(fit) else "iteration limit",
        converged=has_converged(fit),
        best_start=starts.best,
        start_inits=starts.inits,
        start_costs=np.array([one.costs[-1] for one in starts.fits]),
        start_iterations=np.array([len(one.costs) for one in starts.fits]),
        start_stop_reasons=starts.stop_reasons,
        start_agreement=starts.agreement(),
        skew=fitter.problem.skew,
        refinement=fit.refinement,
        total_current=pad(np.concatenate([one.sum(1, np.float64) for one in slices.counts]), readings.offsets, np.nan),
        residual_norms=pad(np.sqrt(left) * fitter.problem.unit, readings.offsets, np.nan),
        sample_misfit=misfit,
        poor_fit=poorly_fitting(misfit, float(np.median(misfit))),
    )


def _calibration(slices: Slices, problem: Problem, fit: Candidate, order: np.ndarray) -> Calibration:
    extra = fit.measures.channel_variances
    return Calibration(
        shapes=_reordered(fit.refined.shapes if fit.refined else fit.measures.shapes, order),
        unit=problem.unit,
        noise_floor=problem.noise.floor,
        noise_gain=problem.noise.gain,
        channel_variances=_on_all_channels(extra, slices, problem),
        usual_surprise=float(np.quantile(surprises(problem.readings, fit.spectra, fit.elution, extra), 0.95)),
        mz_span=np.array(slices.mz_span, float),
    )


def _reordered(shapes: Shapes, order: np.ndarray) -> Shapes:
    names = ("is_peak", "centres", "widths", "curves", "looseness", "typical_heights")
    moved = {name: getattr(shapes, name)[order] for name in names}
    return replace(shapes, own_variances=shapes.own_variances[:, order], **moved)
