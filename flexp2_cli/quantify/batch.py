"""All compounds and peaks of a result, quantified by one sample sheet or by several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace

import numpy as np

from flexp2_cli.quantify.concentrations import quantify_compound
from flexp2_cli.quantify.correction import correct
from flexp2_cli.quantify.findings import failures_of, standard_warning, warnings_of
from flexp2_cli.quantify.quality import judge_quality
from flexp2_cli.quantify.responses import internal_standard
from flexp2_cli.quantify.runs import Peaks, Runs
from flexp2_cli.records.quantification import Concentrations, Curve, Flag, Injection, Quantification, Target
from flexp2_cli.records.settings import QuantifySettings

_FIELDS = [field.name for field in fields(Concentrations)]


def quantify_batch(
    peaks: Peaks,
    injections: Sequence[Injection],
    targets: Sequence[Target],
    settings: QuantifySettings,
    stored: Mapping[str, Curve],
) -> Quantification:
    """The curves, warnings and failures are those of the latest sheet."""
    everything, sheets = Runs(peaks, injections), np.array([one.sheet for one in injections], int)
    standards = [target for target in targets if any(one.internal_standard == target.name for one in targets)]
    analytes, peak_of = [one for one in targets if one not in standards], {one.name: one.peak for one in targets}
    whole = {
        name: np.zeros((len(injections), len(analytes)), np.int32 if name == "flags" else float) for name in _FIELDS
    }
    for sheet in np.unique(sheets)[::-1]:
        rows, curves = np.flatnonzero(sheets == sheet), []
        runs = _only(everything, rows)
        for t, target in enumerate(analytes):
            standard_peak = peak_of.get(target.internal_standard, "")
            curve, own = quantify_compound(runs, target, standard_peak, settings, stored.get(target.name))
            curves.append(curve)
            for name in _FIELDS:
                whole[name][rows, t] = getattr(own, name)
    latest = Concentrations(**{name: values[rows] for name, values in whole.items()})
    corrected = correct(everything, targets, settings.remove_drift)
    warnings = [*warnings_of(runs, curves, latest), *corrected.warnings]
    for standard in standards:
        users = [t for t, one in enumerate(analytes) if one.internal_standard == standard.name]
        is_off = (
            latest.flags[:, users[0]] & Flag.INTERNAL_STANDARD != 0
            if users
            else internal_standard(runs, standard.peak).is_off
        )
        warnings += standard_warning(runs, standard, is_off)
    return Quantification(
        injections=tuple(injections),
        targets=tuple(targets),
        curves=tuple(curves),
        concentrations=Concentrations(**whole),
        quality=judge_quality(everything, corrected, settings),
        settings=asdict(settings),
        warnings=tuple(warnings),
        failures=tuple(failures_of(runs, curves, latest)),
    )


def _only(runs: Runs, rows: np.ndarray) -> Runs:
    cells = {name: getattr(runs.peaks, name)[rows] for name in ("areas", "errors", "below_detection", "poor_fit")}
    return Runs(replace(runs.peaks, **cells), [runs.injections[k] for k in rows])
