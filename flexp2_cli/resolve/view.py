"""One interval of the model as a `Model`: PARAFAC2's factors, in minutes, and in order of elution."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import pad, per_slice
from flexp2_cli.parafac2.factors import split_elution
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.measurement import Measurement, ScanResiduals
from flexp2_cli.records.model import Coupling, Diagnostics, Model, Trust
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.findings import NO_START, rank_evidence
from flexp2_cli.resolve.grades import Grade
from flexp2_cli.resolve.summary import CUT_OFF, Summary, poorly_fitting
from flexp2_cli.resolve.template import template_of

KIND_REASONS = {
    "peak": "rises and falls inside the interval",
    "cut-off": f"still above {CUT_OFF:.0%} of its height where the interval ends",
    "baseline": "stays up through the whole interval",
    "noise": "the data do not need it",
}
_FAINT_BACKGROUND = 0.5  # standard deviations of noise, in its top channel


@dataclass(frozen=True)
class Measured:
    """All R compounds in all K runs."""

    samples: tuple[str, ...]
    measurements: Sequence[Measurement]
    summary: Summary
    grades: Sequence[Grade]
    selective_channels: np.ndarray  # R
    signal_to_noise: np.ndarray  # R
    tables: dict[str, np.ndarray]  # K x R, by the names of the peak table's fields


class Component(NamedTuple):
    kind: str
    spectrum: np.ndarray  # n, of unit length
    elution: np.ndarray  # N, counts
    compound: int | None = None  # its place in the list


def components_of(
    measured: Measured, chosen: np.ndarray, scans: dict[int, slice], background: np.ndarray, rank: int | None
) -> list[Component]:
    """The `chosen` compounds, and the background as one component. A given rank is filled up with empty ones."""
    compounds, instrument = measured.summary.compounds, measured.summary.instrument
    elution = np.concatenate([measured.measurements[k].elution(chosen, own) for k, own in scans.items()], dtype=float)
    components = [
        Component(measured.grades[r].kind, compounds.spectra[r].astype(float), profile, r)
        for r, profile in zip(chosen.tolist(), elution.T, strict=True)
    ]
    is_visible = background.max() > _FAINT_BACKGROUND * instrument.noise
    if is_visible and len(components) < (rank or np.inf):
        spectrum = background / np.linalg.norm(background)
        current = np.concatenate([measured.measurements[k].background.totals(own) for k, own in scans.items()])
        components.append(Component("baseline", spectrum, np.maximum(current, 0) / spectrum.sum()))
    nothing = Component("noise", np.zeros(len(background)), np.zeros(len(elution)))
    return components + [nothing] * ((rank or 1) - len(components))


def view_of(
    measured: Measured,
    components: list[Component],
    scans: dict[int, slice],
    interval: tuple[float, float],
    learning: Learning,
    settings: FitSettings,
    skew: float,
) -> tuple[Model, list[int | None]]:
    """`scans` are those of each sample that recorded the interval. Also gives each column's place in the list."""
    runs, instrument = list(scans), measured.summary.instrument
    times = [measured.measurements[k].times[own] for k, own in scans.items()]
    offsets, clock = np.cumsum([0, *map(len, times)]), np.concatenate(times)
    columns = [_column(one, measured, runs, times) for one in components]
    order = np.argsort([column["retention_times"] for column in columns], kind="stable")
    components = [components[r] for r in order]
    table = {name: np.array([columns[r][name] for r in order]).T for name in columns[0]}
    elution = np.column_stack([one.elution for one in components])
    factors = split_elution(np.column_stack([one.spectrum for one in components]), elution, offsets)
    parts = [[column[own] for column in measured.measurements[k].residuals] for k, own in scans.items()]
    residuals = ScanResiduals(*(np.concatenate(column, dtype=float) for column in zip(*parts, strict=True)))
    kinds = tuple(one.kind for one in components)
    places = [one.compound for one in components]
    model = Model(
        samples=tuple(measured.samples[k] for k in runs),
        interval=np.array(interval, float),
        mz=instrument.mz,
        times=pad(clock / 60, offsets, np.nan),
        scan_counts=np.diff(offsets),
        spectra=factors.spectra,
        profiles=pad(factors.profiles, offsets, np.nan),
        amounts=factors.amounts,
        areas=table["areas"],
        area_errors=table["area_errors"],
        factor_errors=table["factor_errors"],
        retention_times=table["retention_times"],
        kinds=kinds,
        trust=Trust(
            kind_reasons=tuple(KIND_REASONS[kind] for kind in kinds),
            grades=tuple(table["grades"].tolist()),
            grade_reasons=tuple(table["grade_reasons"].tolist()),
            **{
                name: table[name]
                for name in ("signal_to_noise", "selective_ions", "apex_times", "heights", "below_detection")
            },
        ),
        coupling=_coupling(
            pad(factors.profiles, offsets),
            offsets,
            settings.coupling * per_slice(residuals.energy, offsets) / (residuals.energy.sum() or 1),
        ),
        diagnostics=_diagnostics(residuals, offsets, instrument.unit, learning, settings, skew),
        rank_evidence=rank_evidence(learning, kinds, residuals.misfit(), settings),
        calibration=template_of(instrument, measured.summary.compounds, places, 60 * interval[0]),
        settings=asdict(settings),
        warnings=(),
        inputs=(),
    )
    return model, places


def _column(one: Component, measured: Measured, runs: list[int], times: list[np.ndarray]) -> dict[str, Any]:
    """Its entries in the model's tables."""
    summary, r = measured.summary, one.compound
    if r is not None:
        return {
            **{name: values[runs, r] for name, values in measured.tables.items()},
            "retention_times": summary.retention_times[r],
            "factor_errors": measured.grades[r].factor_error,
            "grades": measured.grades[r].word,
            "grade_reasons": measured.grades[r].reason,
            "signal_to_noise": measured.signal_to_noise[r],
            "selective_ions": summary.instrument.mz[measured.selective_channels[r]],
        }
    offsets, noise = np.cumsum([0, *map(len, times)]), summary.instrument.noise
    spans = np.array([np.ptp(own) / max(len(own) - 1, 1) for own in times])
    profiles = pad(one.elution, offsets)
    apexes = np.take_along_axis(pad(np.concatenate(times), offsets), profiles.argmax(1)[:, None], 1)[:, 0] / 60
    is_absent = profiles.max(1) <= 0
    return {
        "areas": profiles.sum(1) * spans * one.spectrum.sum(),
        "area_errors": noise * spans * np.sqrt(np.diff(offsets)) * one.spectrum.sum(),
        "apex_times": np.where(is_absent, np.nan, apexes),
        "heights": profiles.max(1) * one.spectrum.sum(),
        "below_detection": is_absent,
        "poor_fit": np.zeros(len(runs), bool),
        "retention_times": np.median(apexes),
        "factor_errors": np.nan,
        "grades": "",
        "grade_reasons": "",
        "signal_to_noise": profiles.max(1).mean() * one.spectrum.max() / noise,
        "selective_ions": summary.instrument.mz[one.spectrum.argmax()],
    }


def _coupling(profiles: np.ndarray, offsets: np.ndarray, mu: np.ndarray) -> Coupling:
    """P_k B* for these B_k (K x m x R): B* has their mean cross-product, and each P_k is the best rotation."""
    values, axes = np.linalg.eigh((profiles.mT @ profiles).mean(0))
    shared = axes * np.sqrt(np.maximum(values, 0)) @ axes.T
    left, _, right = np.linalg.svd(profiles @ shared, full_matrices=False)
    rotations = left @ right
    errors = ((profiles - rotations @ shared) ** 2).sum((1, 2)) / profiles.shape[2]
    rotations[np.arange(profiles.shape[1]) >= np.diff(offsets)[:, None]] = np.nan
    return Coupling(rotations, shared, mu, errors)


def _diagnostics(
    residuals: ScanResiduals, offsets: np.ndarray, unit: float, learning: Learning, settings: FitSettings, skew: float
) -> Diagnostics:
    left, whole = per_slice(residuals.left, offsets), per_slice(residuals.energy, offsets)
    misfit = np.sqrt(per_slice(residuals.squares, offsets) / np.maximum(per_slice(residuals.lit, offsets), 1))
    start = learning.start or NO_START
    converged = settings.refines or start.stop_reasons[start.best] == "converged"
    return Diagnostics(
        explained_variance=float(1 - left.sum() / whole.sum()) if whole.any() else 1.0,
        sample_explained_variance=1 - left / np.where(whole > 0, whole, np.inf),
        core_consistency=start.core_consistency,
        cost=start.cost,
        stop_reason="converged" if converged else "iteration limit",
        converged=converged,
        best_start=start.best,
        start_inits=start.inits,
        start_costs=start.costs,
        start_iterations=start.iterations,
        start_stop_reasons=start.stop_reasons,
        start_agreement=start.agreement,
        skew=skew,
        refinement="Refined: each compound's profiles share one shape." if settings.refines else "Not refined.",
        total_current=pad(residuals.current * unit, offsets, np.nan),
        residual_norms=pad(np.sqrt(residuals.left) * unit, offsets, np.nan),
        sample_misfit=misfit,
        poor_fit=poorly_fitting(misfit, float(np.median(misfit))),
    )
