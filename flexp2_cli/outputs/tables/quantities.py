"""The rows and columns of the tables that `quantify` adds."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds, corrected_areas
from flexp2_cli.outputs.tables.peaks import Row, unique_columns
from flexp2_cli.records.quantification import Injection, Quantification, Target, flag_words, sequence

QUANTITY_TABLES = ("concentrations", "calibration", "quality", "corrected")
_ROBUST = ("robust_qc_rsd", "robust_d_ratio")
_words = cache(flag_words)


def quantity_tables(compounds: Compounds, found: Quantification) -> dict[str, Iterator[Row]]:
    makers = concentration_rows, calibration_rows, quality_rows, corrected_rows
    return {name: make(compounds, found) for name, make in zip(QUANTITY_TABLES, makers, strict=True)}


def concentration_rows(compounds: Compounds, found: Quantification) -> Iterator[Row]:
    yield [
        "sample", "type", "compound", "peak", "area", "response", "concentration", "low", "high", "unit", "nominal",
        "recovery", "flags", "group", "dilution", "factor", "batch", "sample_flag", "label",
        "detection_limit", "detection_limit_area", "role",
    ]  # fmt: skip
    positions, scales = {row.id: p for p, row in enumerate(compounds.rows)}, [run.scale for run in found.injections]
    recoveries, unknown = found.concentrations.recoveries.round(2), [np.nan] * len(scales)
    for target, table, t in found.columns():
        whole = compounds.areas[:, positions[target.peak]].tolist()
        is_analyte = table is found.concentrations
        # Scripts from before targets were fitted expect a concentration in every row of a calibrated study.
        if not (is_analyte or _has_own_checks(target) or all(run.type != "standard" for run in found.injections)):
            continue
        role = "analyte" if is_analyte else "internal_standard"
        columns = [
            _column(table.areas, t, whole),
            *(array[:, t].tolist() for array in (table.responses, table.values, table.low, table.high, table.nominal)),
            _column(recoveries if is_analyte else None, t, unknown),
            map(_words, table.flags[:, t].tolist()),
            _column(table.factors, t, scales),
            zip(_column(table.limits, t, unknown), _column(table.area_limits, t, unknown), strict=True),
        ]
        rows = zip(found.injections, compounds.sample_flags, *columns, strict=True)
        for run, sample_flag, *measured, nominal, recovery, flags, factor, limits in rows:
            identity, judged = (run.sample, run.type, target.name, target.peak), (nominal, recovery, flags)
            of_run = run.group, run.scale, factor, run.batch, sample_flag, run.label
            yield [*identity, *measured, target.unit, *judged, *of_run, *limits, role]


def _has_own_checks(target: Target) -> bool:
    return bool(target.spectrum or target.qualifiers or np.isfinite(target.quantifier))


def _column(array: np.ndarray | None, t: int, otherwise: list[float]) -> list[float]:
    """A result may be from before the array was stored."""
    return otherwise if array is None else array[:, t].tolist()


def calibration_rows(compounds: Compounds, found: Quantification) -> Iterator[Row]:
    own = ["curve", "weighting", "intercept", "slope", "curvature", "r2", "lod", "loq", "verdict", "reason"]
    own += ["lowest", "highest", "standards"]
    yield ["compound", *own, "unit", "peak", "grade", "internal_standard", "batch", "native"]
    grades = {row.id: row.grade for row in compounds.rows}
    for curve, target, _, _ in found.calibrations():
        about = target.unit, target.peak, grades[target.peak], target.internal_standard, curve.batch, curve.native
        yield [curve.compound, *(getattr(curve, name) for name in own), *about]


def quality_rows(compounds: Compounds, found: Quantification) -> Iterator[Row]:
    yield ["peak", "blank_ratio", "qc_rsd", "d_ratio", "keep", "reason", "raw_qc_rsd", "name", "grade", *_ROBUST]
    quality = found.quality
    measures = [array.round(5).tolist() for array in (quality.blank_ratios, quality.qc_rsds, quality.d_ratios)]
    columns = *measures, quality.keep.astype(int).tolist(), quality.reasons, quality.raw_qc_rsds.round(5).tolist()
    robust = [array.round(5).tolist() for array in quality.robust]
    for row, *values, rsd, d_ratio in zip(compounds.rows, *columns, *robust, strict=True):
        yield [row.id, *values, row.name, row.grade, rsd, d_ratio]


def corrected_rows(compounds: Compounds, found: Quantification) -> Iterator[Row]:
    yield ["peak", *unique_columns(compounds.samples, reserved=("peak",))]
    for row, areas in zip(compounds.rows, corrected_areas(compounds, found).T.tolist(), strict=True):
        yield [row.id, *areas]


def class_of(run: Injection) -> str:
    """The group of a sample, and the type of any other run, spelt as MetaboAnalyst wants it."""
    return (run.group or "sample") if run.type == "sample" else "QC" if run.type == "qc" else run.type


def classes_of(found: Quantification) -> dict[str, list[int]]:
    """The runs of each class, the samples' groups first."""
    classes: dict[str, list[int]] = {}
    for k in sorted(sequence(found.injections).tolist(), key=lambda k: found.injections[k].type != "sample"):
        classes.setdefault(class_of(found.injections[k]), []).append(k)
    return classes


def by_injection(found: Quantification, headings: list[str], cells: np.ndarray | list[list[str]]) -> Iterator[Row]:
    """Samples as rows, in the order of injection."""
    yield ["sample", "type", "group", "batch", "order", *headings]
    rows = cells.tolist() if isinstance(cells, np.ndarray) else cells
    for k in sequence(found.injections).tolist():
        run = found.injections[k]
        yield [run.sample, run.type, run.group, run.batch, run.order, *rows[k]]
