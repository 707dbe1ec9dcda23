"""All compounds and peaks of a result, quantified by one sample sheet or by several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace

import numpy as np

from flexp2_cli.quantify.concentrations import measure_standard, quantify_compound
from flexp2_cli.quantify.correction import correct
from flexp2_cli.quantify.differences import find_differences
from flexp2_cli.quantify.findings import failures_of, warnings_of
from flexp2_cli.quantify.ion_ratios import with_ratios_checked
from flexp2_cli.quantify.quality import judge_quality
from flexp2_cli.quantify.responses import internal_standard
from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.quantify.signals import as_measured, signal_warnings
from flexp2_cli.quantify.standard_findings import amount_warnings, standard_warnings
from flexp2_cli.records.quantification import Concentrations, Curve, Injection, IonRatio, Quantification, Target
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.records.targets import TargetResults

_WHOLE_NUMBERS = ("flags", "curve_positions")


def quantify_batch(
    peaks: Peaks,
    injections: Sequence[Injection],
    targets: Sequence[Target],
    settings: QuantifySettings,
    stored: Mapping[str, Curve],
    fitted: TargetResults | None = None,
    stored_ratios: Sequence[IonRatio] = (),
) -> Quantification:
    """The curves, warnings and failures are those of the latest sheet."""
    everything, sheets = Runs(peaks, injections), np.array([one.sheet for one in injections], int)
    measured = Runs(as_measured(peaks, targets, fitted), injections)
    checked, ratios = with_ratios_checked(measured, targets, fitted, settings.ion_ratio_tolerance / 100, stored_ratios)
    measured = Runs(checked, injections)
    used = {one.internal_standard for one in targets}
    standards = {one.name: one for one in targets if one.name in used}
    analytes = [one for one in targets if one.name not in used]
    whole, of_standards = (_empty(len(injections), len(columns)) for columns in (analytes, standards))
    for sheet in np.unique(sheets)[::-1]:
        rows, curves, judged = np.flatnonzero(sheets == sheet), list[Curve](), {}
        runs = measured.only(rows)
        lent = {
            one.name: curve
            for one in analytes
            if (curve := stored.get(one.name)) and not runs.have_standards_of(one.name)
        }
        for t, target in enumerate(analytes):
            name, old = target.internal_standard, lent.get(target.name)
            key = name, repr(old and (old.usual_standard_area, old.usual_standard_amount))  # NaN equals only its text
            if name and key not in judged:
                judged[key] = internal_standard(runs, standards[name], old)
            for curve, served, own in quantify_compound(runs, target, judged.get(key), settings, old):
                own = replace(own, curve_positions=np.full(len(served), len(curves) if sheet == sheets.min() else -1))
                curves.append(curve)
                _fill(whole, rows[served], t, own)
        views = {name: view for (name, _), view in reversed(judged.items())}
        for s, (name, standard) in enumerate(standards.items()):
            views[name] = views.get(name) or internal_standard(runs, standard)
            _fill(of_standards, rows, s, measure_standard(runs, standard, views[name]))
    references = {one.internal_standard: stored[one.name] for one in analytes if one.name in stored}
    corrected = correct(everything, measured, targets, settings.remove_drift, references)
    quality = judge_quality(everything, corrected, settings)
    found = Quantification(tuple(injections), tuple(targets), tuple(curves), whole, quality, asdict(settings))
    found = replace(found, of_standards=of_standards, ion_ratios=tuple(ratios))
    warnings = [*signal_warnings(checked, targets, fitted), *warnings_of(found), *corrected.warnings]
    warnings += amount_warnings(runs, targets, lent)
    for name in standards:
        warnings += standard_warnings(runs, name, views[name])
    if differences := find_differences(everything, corrected.areas):
        warnings += differences.warnings
    return replace(found, differences=differences, warnings=tuple(warnings), failures=tuple(failures_of(found)))


def _empty(runs: int, compounds: int) -> Concentrations:
    kinds = (np.int32 if field.name in _WHOLE_NUMBERS else float for field in fields(Concentrations))
    return Concentrations(*(np.zeros((runs, compounds), kind) for kind in kinds))


def _fill(whole: Concentrations, rows: np.ndarray, column: int, own: Concentrations) -> None:
    for field in fields(Concentrations):
        getattr(whole, field.name)[rows, column] = getattr(own, field.name)
