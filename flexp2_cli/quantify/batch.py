"""All compounds and peaks of a result, quantified by one sample sheet or by several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace

import numpy as np

from flexp2_cli.quantify.concentrations import quantify_compound
from flexp2_cli.quantify.correction import correct
from flexp2_cli.quantify.differences import find_differences
from flexp2_cli.quantify.findings import failures_of, warnings_of
from flexp2_cli.quantify.quality import judge_quality
from flexp2_cli.quantify.responses import internal_standard
from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.quantify.standard_findings import amount_warnings, standard_warnings
from flexp2_cli.records.quantification import Concentrations, Curve, Injection, Quantification, Target
from flexp2_cli.records.settings import QuantifySettings

_WHOLE_NUMBERS = ("flags", "curve_positions")


def quantify_batch(
    peaks: Peaks,
    injections: Sequence[Injection],
    targets: Sequence[Target],
    settings: QuantifySettings,
    stored: Mapping[str, Curve],
) -> Quantification:
    """The curves, warnings and failures are those of the latest sheet."""
    everything, sheets = Runs(peaks, injections), np.array([one.sheet for one in injections], int)
    used = {one.internal_standard for one in targets}
    standards = {one.name: one for one in targets if one.name in used}
    analytes = [one for one in targets if one.name not in used]
    whole = {
        field.name: np.zeros((len(injections), len(analytes)), np.int32 if field.name in _WHOLE_NUMBERS else float)
        for field in fields(Concentrations)
    }
    for sheet in np.unique(sheets)[::-1]:
        rows, curves, judged = np.flatnonzero(sheets == sheet), list[Curve](), {}
        runs = everything.only(rows)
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
                for field, values in whole.items():
                    values[rows[served], t] = getattr(own, field)
    references = {one.internal_standard: stored[one.name] for one in analytes if one.name in stored}
    corrected = correct(everything, targets, settings.remove_drift, references)
    quality = judge_quality(everything, corrected, settings)
    found = Quantification(
        tuple(injections), tuple(targets), tuple(curves), Concentrations(**whole), quality, asdict(settings)
    )
    warnings = [*warnings_of(found), *corrected.warnings, *amount_warnings(runs, targets, lent)]
    for name, standard in standards.items():
        views = [view for (own, _), view in judged.items() if own == name] or [internal_standard(runs, standard)]
        warnings += standard_warnings(runs, name, views[0])
    if differences := find_differences(everything, corrected.areas):
        warnings += differences.warnings
    return replace(found, differences=differences, warnings=tuple(warnings), failures=tuple(failures_of(found)))
