"""report.html: one page that needs no other file and no network."""

import json
import math
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from flexp2_cli.outputs.common.compounds import Compounds, compounds_of, warnings_of
from flexp2_cli.outputs.common.unexplained import Place, places_of
from flexp2_cli.outputs.report.peak_data import ModelSource, fit_data, study_data
from flexp2_cli.outputs.report.quantity_data import quantity_data
from flexp2_cli.outputs.report.traces.files import Shelf
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import Quantification
from flexp2_cli.version import __version__

_SCRIPTS = ("dom.js", "charts.js", "chromatogram.js", "detail.js", "quantities.js", "page.js")
_LISTED_PLACES = 50  # of unexplained peaks; nobody reads more, and unexplained.csv has them all


def write_report(result: Model | PeakTable, model_of: ModelSource, traces: Shelf, path: Path) -> None:
    compounds = compounds_of(result)
    data = fit_data(result, compounds) if isinstance(result, Model) else study_data(result, compounds, model_of)
    places = sorted(places_of(result), key=lambda place: -place.height)
    found = result.quantification
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, style: format(value, style) if math.isfinite(value) else ""
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.from_string(_asset("report.html")).render(
        data={
            **data,
            "traces": traces.for_page(),
            "unexplained": [_mark(place) for place in places],
            "quantities": found and quantity_data(compounds, found),
            "first": _worth_seeing(compounds, found),
        },
        quantities=found,
        unexplained_peaks=len(result.unexplained or ()),
        places=places[:_LISTED_PLACES],
        is_fit=isinstance(result, Model),
        rows=_compound_rows(compounds),
        samples=_sample_rows(compounds, found),
        grades=Counter(row.grade for row in compounds.rows),
        named=compounds.matches is not None,
        indexed=any(math.isfinite(row.retention_index) for row in compounds.rows),
        compounds_by_interval=Counter(item["interval"] for item in data["compounds"] if item["grade"]),
        skipped=() if isinstance(result, Model) else result.skipped,
        warnings=warnings_of(result),
        settings=json.dumps(_settings(result), indent=2, ensure_ascii=False, default=str),
        version=__version__,
        style=_asset("report.css"),
        script="\n".join(_asset(name) for name in _SCRIPTS),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _mark(place: Place) -> dict[str, Any]:
    return {
        "time": place.retention_time,
        "ions": place.main_ions,
        "samples": place.samples,
        "height": round(place.height),
        "reason": place.reason,
    }


def _asset(name: str) -> str:
    return (files("flexp2_cli.outputs.report") / "templates" / name).read_text(encoding="utf-8")


def _settings(result: Model | PeakTable) -> dict[str, Any]:
    added = {"identify": result.matches, "quantify": result.quantification}
    return result.settings | {step: record.settings for step, record in added.items() if record}


def _worth_seeing(compounds: Compounds, found: Quantification | None) -> int | None:
    """The first compound that was quantified; or else the largest of the best grade that is no contaminant."""
    rows, sizes = compounds.rows, np.nansum(compounds.areas, axis=0)
    if found and found.curves:
        return [row.id for row in rows].index(found.analytes[0].peak)
    keep = found.quality.keep if found else np.ones(len(rows), bool)
    standing = {"good": 3, "doubtful": 2, "poor": 1}
    return max(range(len(rows)), key=lambda p: (keep[p], standing.get(rows[p].grade, 0), sizes[p]), default=None)


def _compound_rows(compounds: Compounds) -> list[dict[str, Any]]:
    measured = np.isfinite(compounds.areas)
    largest = np.max(compounds.areas, axis=0, where=measured, initial=0)
    detected = np.sum(measured & ~compounds.below_detection, axis=0)
    return [
        {**vars(row), "largest_area": float(area), "detected": int(found), "poor_fits": int(poor)}
        for row, area, found, poor in zip(
            compounds.rows, largest, detected, compounds.poor_fit.sum(axis=0), strict=True
        )
    ]


def _sample_rows(compounds: Compounds, found: Quantification | None) -> list[dict[str, Any]]:
    """Flagged samples first, then by the number of compounds that fit badly."""
    graded = np.array([bool(row.grade) for row in compounds.rows], dtype=bool)
    poor_fits = compounds.poor_fit[:, graded].sum(axis=1).tolist()
    rows: list[dict[str, Any]] = [
        {"position": position, "name": name, "flag": compounds.sample_flags[position], "poor_fits": poor_fits[position]}
        for position, name in enumerate(compounds.samples)
    ]
    for row in rows:
        is_blank = found is not None and found.injections[row["position"]].type == "blank"
        row["suspect"] = bool(row["flag"] or (row["poor_fits"] and not is_blank))
    return sorted(rows, key=lambda row: (not row["flag"], -row["poor_fits"]))
