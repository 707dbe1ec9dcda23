"""One interval on its own: the case of a study with one window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.deskew import estimate_skew
from flexp2_cli.prepare.peak_width import typical_width
from flexp2_cli.records.compounds import UNALIGNED, CompoundList, Instrument, StudyModel, no_compounds
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.model import Model
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.targets import Sought
from flexp2_cli.resolve.choice import choose_runs, given_noise
from flexp2_cli.resolve.doubts import Doubts
from flexp2_cli.resolve.findings import fit_warnings
from flexp2_cli.resolve.grades import grade
from flexp2_cli.resolve.isomers import resolve_suspect
from flexp2_cli.resolve.learn import learn_window
from flexp2_cli.resolve.measure import measure_runs
from flexp2_cli.resolve.plain import plain_fit, with_plain_areas
from flexp2_cli.resolve.problem import describe_instrument
from flexp2_cli.resolve.readings import refined_readings, with_plain_factors
from flexp2_cli.resolve.summary import Summary, tables_of
from flexp2_cli.resolve.suspects import Screen, with_outcomes
from flexp2_cli.resolve.targets.one_interval import with_targets
from flexp2_cli.resolve.targets.results import results_of
from flexp2_cli.resolve.view import Component, Measured, components_of, view_of
from flexp2_cli.resolve.window import WindowProblem
from flexp2_cli.tuning import FEW

_FEWEST_SCANS = 8  # for a peak shape: twice a run's four parameters
_TOO_LOOSE = 0.15  # of the variance, which shapes may explain less than free profiles
_EVERYWHERE = -np.inf, np.inf
_MOST_ROUNDS = 3  # of learning and measuring, as in a study
_WIDTH_RUNS = 5  # the tallest, whose peaks show the typical width best


def resolve_interval(slices: Slices, settings: FitSettings, jobs: int = 1, sought: Sequence[Sought] = ()) -> Model:
    """Fit one interval. `jobs` threads share the starts, and do not change the result. Plain fits take no targets."""
    shortest = min(len(times) for times in slices.times)
    if shortest < (settings.rank or 1):
        raise Flexp2Error(
            f"Rank {settings.rank or 1} needs as many scans, and a sample has only {shortest} in this interval. "
            "Widen the interval or lower the rank."
        )
    with one_blas_thread():
        if settings.refines and shortest < _FEWEST_SCANS:
            return _kept_flexible(
                slices, settings, jobs, f"a peak shape needs at least {_FEWEST_SCANS} scans in every sample"
            )
        if settings.refines:
            model = _refined(slices, settings, jobs, sought)
            if settings.rank and (explained := model.diagnostics.explained_variance) < 1 - _TOO_LOOSE:
                plain = _kept_flexible(slices, settings, jobs, "the profiles do not share one shape per compound")
                return plain if plain.diagnostics.explained_variance > explained + _TOO_LOOSE else model
            return model
        if not settings.rank and shortest >= _FEWEST_SCANS:
            # Only refined fits tell the parts of one compound from two, so they choose the rank for all methods.
            chooser = _refined(slices, replace(settings, method="flexible", refine=True, tol=None), jobs)
            model = _plain(slices, replace(settings, rank=min(len(chooser.kinds), shortest)), jobs)
            return replace(model, rank_evidence=chooser.rank_evidence, settings=model.settings | {"rank": None})
        return _plain(slices, settings, jobs)


def _refined(slices: Slices, settings: FitSettings, jobs: int, sought: Sequence[Sought] = ()) -> Model:
    skew, most = _skew(slices, settings), settings.rank or settings.max_rank
    measured, problem, record = _learnt(slices, _instrument(slices, skew), settings, jobs)
    instrument, compounds = problem.instrument, measured.summary.compounds
    suspects = Screen(instrument, compounds, measured.measurements, None).suspects(compounds.is_fresh)
    parted = with_outcomes(compounds, ((one, resolve_suspect(one)) for one in suspects))
    compounds, found, warnings = with_targets(sought, parted if len(parted) <= most else compounds, slices, problem)
    found = tuple(one for one in found if one.target.peak)
    if sought or not np.array_equal(compounds.times, measured.summary.compounds.times):
        measured = _measured(slices, StudyModel(instrument, compounds, np.zeros(0), found), record, settings)
    else:
        measured = _graded(slices, instrument, compounds, measured.measurements, record, settings)
    scans = {k: slice(0, len(times)) for k, times in enumerate(slices.times)}
    components = components_of(measured, np.arange(len(compounds)), scans, record.background, settings.rank)
    model = _model(slices, measured, components, record, settings, skew, found)
    reason = "no component could be fitted to it"
    if len(compounds) >= most:
        reason = f"the {'given' if settings.rank else 'highest'} rank leaves no component for it"
    pairs = zip(slices.samples, measured.measurements, strict=True)
    unexplained = tuple(one.described(name, reason) for name, own in pairs for one in own.leftovers)
    return replace(model, unexplained=unexplained, warnings=(*model.warnings, *warnings))


def _learnt(
    slices: Slices, instrument: Instrument, settings: FitSettings, jobs: int
) -> tuple[Measured, WindowProblem, Learning]:
    """From a few runs, and again with those in which measuring leaves something."""
    compounds, most = no_compounds(len(slices.mz)), settings.rank or settings.max_rank
    strengths = np.array([np.ptp(one, axis=0) for one in slices.counts]) / instrument.noise
    chosen, start = choose_runs(strengths**2 / (25 + strengths)), None
    for turn in range(_MOST_ROUNDS):
        given = np.ones(len(compounds), bool), _EVERYWHERE, _EVERYWHERE, most, settings, not turn
        learnt = learn_window(problem := WindowProblem(slices.only(chosen), instrument, compounds, *given), jobs)
        compounds = compounds.only(~learnt.replaced).joined(learnt.compounds).in_order()
        start = start or learnt.record.start
        instrument = replace(instrument, noise_floor=float(learnt.noise[0]), noise_gain=float(learnt.noise[1]))
        measured = _measured(slices, StudyModel(instrument, compounds, np.zeros(0)), learnt.record, settings)
        left = np.array([max([0, *(one.evidence for one in own.leftovers)]) for own in measured.measurements])
        left[chosen] = 0
        if not left.any() or len(compounds) >= most:
            break
        chosen = sorted([*chosen, *(k for k in np.argsort(-left, kind="stable")[: FEW // 2].tolist() if left[k])])
    return measured, replace(problem, instrument=instrument), replace(learnt.record, start=start)


def _kept_flexible(slices: Slices, settings: FitSettings, jobs: int, cause: str) -> Model:
    model, note = _plain(slices, replace(settings, refine=False), jobs), f"Kept the flexible fit: {cause}."
    diagnostics, warnings = replace(model.diagnostics, refinement=note), (*model.warnings, note)
    return replace(model, diagnostics=diagnostics, warnings=warnings, settings=model.settings | {"refine": True})


def _plain(slices: Slices, settings: FitSettings, jobs: int) -> Model:
    skew = _skew(slices, settings)
    plain = plain_fit(slices, _instrument(slices, skew), settings, jobs)
    measured = _measured(slices, StudyModel(plain.instrument, plain.compounds, np.zeros(0)), plain.record, settings)
    model = _model(slices, with_plain_areas(measured, plain), plain.components(measured), plain.record, settings, skew)
    readings = model.readings and with_plain_factors(model.readings, plain.components(measured))
    model = replace(model, diagnostics=plain.diagnostics(model, slices), readings=readings)
    return replace(model, coupling=plain.coupling(model), warnings=(*model.warnings, *plain.warnings))


def _skew(slices: Slices, settings: FitSettings) -> float:
    """The published and classic methods stay plain, unless a number is given."""
    if not isinstance(settings.deskew, str):
        return float(settings.deskew)
    return estimate_skew([slices]) if settings.deskew == "auto" and settings.method == "flexible" else 0.0


def _instrument(slices: Slices, skew: float) -> Instrument:
    tallest = np.argsort([-np.ptp(one.sum(1)) for one in slices.counts], kind="stable")[:_WIDTH_RUNS]
    scan_times = [np.ptp(slices.times[k]) / max(len(slices.times[k]) - 1, 1) or 1.0 for k in tallest]
    width = float(
        np.median([typical_width(slices.counts[k].T) * step for k, step in zip(tallest, scan_times, strict=True)])
    )
    return describe_instrument([slices], skew, width, UNALIGNED * width)


def _measured(slices: Slices, model: StudyModel, record: Learning, settings: FitSettings) -> Measured:
    noise = given_noise(slices.samples, settings.noise_levels)
    measurements = measure_runs(slices, model.instrument, model.compounds, noise, model.watched)
    return _graded(slices, model.instrument, model.compounds, measurements, record, settings, frozenset(model.watched))


def _graded(
    slices: Slices,
    instrument: Instrument,
    compounds: CompoundList,
    measurements: Sequence[Measurement],
    record: Learning,
    settings: FitSettings,
    targets: frozenset[str] = frozenset(),
) -> Measured:
    summary = Summary(instrument, compounds, measurements)
    grades = grade(Doubts(summary, record.background), "the interval ends", settings.refines, targets)
    tables = tables_of(measurements, summary.usual_misfits)
    return Measured(
        slices.samples, measurements, summary, grades, *summary.selective_channels(record.background), tables
    )


def _model(
    slices: Slices,
    measured: Measured,
    components: list[Component],
    record: Learning,
    settings: FitSettings,
    skew: float,
    sought: Sequence[Sought] = (),
) -> Model:
    scans, summary = {k: slice(0, len(times)) for k, times in enumerate(slices.times)}, measured.summary
    model, places = view_of(measured, components, scans, slices.interval, record, settings, skew)
    ids = {r: f"C{column + 1}" for column, r in enumerate(places)}
    compounds = replace(summary.compounds, ids=tuple(ids.get(r, "") for r in range(len(summary.compounds))))
    renamed = dict(zip(summary.compounds.ids, compounds.ids, strict=True))
    sought = tuple(replace(one, target=replace(one.target, peak=renamed[one.target.peak])) for one in sought)
    readings = [[replace(one, peak=renamed[one.peak]) for one in own.targets] for own in measured.measurements]
    return replace(
        model,
        targets=results_of([one.target for one in sought], readings),
        inputs=slices.inputs,
        readings=refined_readings(slices, measured, places),
        mass_scales=slices.mass_scales,
        warnings=(*slices.warnings, *fit_warnings(model, settings)),
        model=StudyModel(summary.instrument, compounds, summary.usual_misfits, sought),
    )
