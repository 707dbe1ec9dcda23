"""The concentrations and the quality, as the JSON that report.html draws."""

from typing import Any

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds, corrected_areas
from flexp2_cli.outputs.report.json_numbers import number, numbers
from flexp2_cli.outputs.tables.quantities import classes_of
from flexp2_cli.records.quantification import Curve, Flag, Quantification, Target, sequence


def quantity_data(compounds: Compounds, found: Quantification) -> dict[str, Any]:
    runs, quality, ids = found.injections, found.quality, [row.id for row in compounds.rows]
    is_corrected = not np.array_equal(corrected_areas(compounds, found), compounds.areas, equal_nan=True)
    return {
        "types": [run.type for run in runs],
        "tolerance": found.settings["tolerance"],
        "batches": [run.batch for run in runs],
        "dilutions": [run.scale for run in runs],
        "sequence": sequence(runs).tolist(),
        "classes": list(classes_of(found).items()),
        "flagNames": {int(flag): str(flag.name).lower().replace("_", " ") for flag in Flag},
        "targets": [_target(found, t, target, ids) for t, target in enumerate(found.analytes)],
        "curves": [_curve(curve, t, served) for curve, _, t, served in found.calibrations()],
        "names": {ids.index(target.peak): target.name for target in found.targets},
        "corrected": [numbers(column, 4) for column in quality.corrected.T] if is_corrected else None,
        "blankRatios": numbers(quality.blank_ratios, 2),
        "qcSpreads": numbers(quality.qc_rsds, 2),
        "rawQcSpreads": numbers(quality.raw_qc_rsds, 2),
        "dRatios": numbers(quality.d_ratios, 2),
        "robustQcSpreads": numbers(quality.robust[0], 2),
        "robustDRatios": numbers(quality.robust[1], 2),
        "reasons": quality.reasons,
        "scores": [numbers(column, 4) for column in quality.scores.T],
        "explained": numbers(quality.explained, 3),
    }


def _curve(curve: Curve, t: int, served: np.ndarray) -> dict[str, Any]:
    return {
        **{name: getattr(curve, name) for name in ("curve", "weighting", "verdict", "reason")},
        **{name: number(getattr(curve, name), 7) for name in ("intercept", "slope", "curvature", "r2")},
        **{name: number(getattr(curve, name), 3) for name in ("lod", "loq", "lowest", "highest")},
        "target": t,
        "served": None if served.all() else np.flatnonzero(served).tolist(),
    }


def _target(found: Quantification, t: int, target: Target, ids: list[str]) -> dict[str, Any]:
    table = found.concentrations
    known = np.flatnonzero(np.isfinite(table.nominal[:, t]))
    return {
        **{name: numbers(getattr(table, name)[:, t], 4) for name in ("values", "low", "high")},
        "name": target.name,
        "unit": target.unit,
        "standard": target.internal_standard,
        "compound": ids.index(target.peak),
        "known": list(
            zip(known.tolist(), numbers(table.nominal[known, t]), numbers(table.responses[known, t]), strict=True)
        ),
        "flags": table.flags[:, t].tolist(),
    }
