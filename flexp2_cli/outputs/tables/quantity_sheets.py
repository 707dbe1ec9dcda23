"""The workbook's sheets of concentrations and quality, with their charts."""

import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds, corrected_areas
from flexp2_cli.outputs.tables.peaks import Row
from flexp2_cli.outputs.tables.quantities import by_injection, calibration_rows, classes_of, quality_rows
from flexp2_cli.outputs.tables.workbook import UNDETECTED, Chart, Series, Worksheet
from flexp2_cli.records.quantification import Flag, Quantification, flag_words, sequence

_CURVE_COLUMNS = ("compound", "sample", "level", "response", "on the curve", "residual (%)", "flags")
_LEVEL, _RESPONSE, _FITTED, _RESIDUAL = 2, 3, 4, 5


def quantity_sheets(compounds: Compounds, found: Quantification) -> dict[str, Worksheet]:
    sheets, order, corrected = {}, sequence(found.injections), corrected_areas(compounds, found)
    if found.curves:
        table, words = found.concentrations, cache(flag_words)
        names = [f"{one.name} ({one.unit})" if one.unit else one.name for one in found.analytes]
        flags = [list(map(words, row)) for row in table.flags.tolist()]
        is_below = table.flags[order] & Flag.BELOW_DETECTION != 0
        sheets = {
            "Concentrations": Worksheet(list(by_injection(found, names, table.values)), marks={UNDETECTED: is_below}),
            "Concentration flags": Worksheet(list(by_injection(found, names, flags))),
            "Calibration": Worksheet(list(calibration_rows(compounds, found))),
            "Curves": _curves(found),
        }
        if table.limits is not None and np.isfinite(table.limits).any():
            sheets["Detection limits"] = Worksheet(list(by_injection(found, names, table.limits)))
    ids = [row.id for row in compounds.rows]
    undetected = {UNDETECTED: (compounds.below_detection & np.isfinite(corrected))[order]}
    return sheets | {
        "Quality": Worksheet(list(quality_rows(compounds, found))),
        "Corrected by order": Worksheet(list(by_injection(found, ids, corrected)), marks=undetected),
        "Corrected by group": Worksheet(list(_group_rows(ids, corrected, found))),
        "PCA": _scores(found),
    }


def _curves(found: Quantification) -> Worksheet:
    rows: list[Row] = [_CURVE_COLUMNS]
    table, charts = found.concentrations, []
    levels = table.nominal / np.array([run.scale for run in found.injections])[:, None]
    is_standard = np.array([run.type == "standard" for run in found.injections])
    residuals = table.recoveries - 100
    for curve, _, t, served in found.calibrations():
        first, standards = len(rows), np.flatnonzero(is_standard & served & (levels[:, t] > 0))
        for k in standards[np.argsort(levels[standards, t], kind="stable")]:
            numbers = float(levels[k, t]), float(table.responses[k, t]), float(curve.at(levels[k, t]))
            flags = flag_words(int(table.flags[k, t]) & ~Flag.FAILED_CALIBRATION)
            rows.append([found.label(curve), found.injections[k].sample, *numbers, float(residuals[k, t]), flags])
        if len(standards):
            span = first, len(rows) - 1
            fit = [Series("standards", *span, _LEVEL, _RESPONSE), Series("curve", *span, _LEVEL, _FITTED, is_line=True)]
            charts.append(Chart(f"{found.label(curve)}: {curve.curve}, {curve.verdict}", "level", "response", fit))
            charts.append(Chart("Residuals", "level", "%", [Series("standards", *span, _LEVEL, _RESIDUAL)]))
    return Worksheet(rows, charts)


def _group_rows(ids: list[str], areas: np.ndarray, found: Quantification) -> Iterator[Row]:
    classes = classes_of(found)
    yield ["peak", *(f"{name}: {what}" for name in classes for what in ("mean", "sd"))]
    with warnings.catch_warnings(action="ignore"):  # a group of one has no spread
        columns = [one for k in classes.values() for one in (np.nanmean(areas[k], 0), np.nanstd(areas[k], 0, ddof=1))]
    for peak, values in zip(ids, np.transpose(columns).tolist(), strict=True):
        yield [peak, *values]


def _scores(found: Quantification) -> Worksheet:
    scores, series = found.quality.scores, []
    labels = [f"PC{axis + 1} ({share:.0%})" for axis, share in enumerate(found.quality.explained)]
    rows: list[Row] = [["sample", "class", *labels]]
    for name, members in classes_of(found).items():
        if shown := [k for k in members if np.isfinite(scores[k, 0])]:
            series.append(Series(name, len(rows), len(rows) + len(shown) - 1, 2, 3))
            rows += [[found.injections[k].sample, name, *scores[k].tolist()] for k in shown]
    return Worksheet(rows, [Chart("Principal components", labels[0], labels[1], series)] * bool(series))
