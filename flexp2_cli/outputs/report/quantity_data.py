"""The concentrations and the quality, as the JSON that report.html draws."""

from typing import Any

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds, corrected_areas
from flexp2_cli.outputs.report.attention import HARMLESS
from flexp2_cli.outputs.report.json_numbers import number, numbers
from flexp2_cli.outputs.tables.quantities import classes_of
from flexp2_cli.records.differences import SIGNIFICANT, Differences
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
        "targets": [_target(found, t, target, compounds, ids) for t, target in enumerate(found.analytes)],
        "curves": [_curve(curve, t, served) for curve, _, t, served in found.calibrations()],
        "harmless": int(HARMLESS),
        "corrected": [numbers(column, 4) for column in quality.corrected.T] if is_corrected else None,
        "blankRatios": numbers(quality.blank_ratios, 2),
        "qcSpreads": numbers(quality.qc_rsds, 2),
        "rawQcSpreads": numbers(quality.raw_qc_rsds, 2),
        "dRatios": numbers(quality.d_ratios, 2),
        "robustQcSpreads": numbers(quality.robust[0], 2),
        "robustDRatios": numbers(quality.robust[1], 2),
        "reasons": quality.reasons,
        "scores": [numbers(column, 4) for column in quality.scores.T],
        "loadings": None if quality.loadings is None else [numbers(column, 3) for column in quality.loadings.T],
        "differences": found.differences and _differences(found.differences),
        "explained": numbers(quality.explained, 3),
    }


def _curve(curve: Curve, t: int, served: np.ndarray) -> dict[str, Any]:
    return {
        **{name: getattr(curve, name) for name in ("curve", "weighting", "verdict", "reason")},
        **{name: number(getattr(curve, name), 7) for name in ("intercept", "slope", "curvature", "r2")},
        **{name: number(getattr(curve, name), 3) for name in ("lod", "loq", "lowest", "highest")},
        "target": t,
        "lent": list(zip(*(numbers(np.array(own)) for own in (curve.lent_levels, curve.lent_responses)), strict=True)),
        "served": None if served.all() else np.flatnonzero(served).tolist(),
    }


def _differences(differences: Differences) -> dict[str, Any]:
    return {
        "groups": differences.groups,
        "foldChanges": numbers(differences.fold_changes, 3),
        "p": numbers(differences.p, 4),
        "q": numbers(differences.q, 6),
        "notes": differences.notes,
        "significant": SIGNIFICANT,
    }


def _target(found: Quantification, t: int, target: Target, compounds: Compounds, ids: list[str]) -> dict[str, Any]:
    table, position = found.concentrations, ids.index(target.peak)
    known, unknown = np.flatnonzero(np.isfinite(table.nominal[:, t])), np.full(len(table.values), np.nan)
    standard = next((one.peak for one in found.targets if one.name == target.internal_standard), None)
    return {
        **{name: numbers(getattr(table, name)[:, t], 4) for name in ("values", "low", "high", "responses")},
        "areas": numbers(compounds.areas[:, position] if table.areas is None else table.areas[:, t], 4),
        "limits": numbers(unknown if table.limits is None else table.limits[:, t], 2),
        "areaLimits": numbers(unknown if table.area_limits is None else table.area_limits[:, t], 2),
        "name": target.name,
        "unit": target.unit,
        "quantifier": number(target.quantifier, 7),
        "standard": target.internal_standard,
        "compound": position,
        "standardCompound": standard and ids.index(standard),
        "known": list(zip(known.tolist(), numbers(table.nominal[known, t]), strict=True)),
        "flags": table.flags[:, t].tolist(),
    }
