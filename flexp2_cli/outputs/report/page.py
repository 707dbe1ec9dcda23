"""report.html: one page that needs no server and no network. Only its traces lie in other files."""

import json
import math
from collections import Counter
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined

from flexp2_cli.outputs.common.compounds import Compounds, compounds_of, warnings_of
from flexp2_cli.outputs.common.unexplained import Place, places_of
from flexp2_cli.outputs.report.attention import concerns_of, first_shown, is_folded, poor_fit_counts
from flexp2_cli.outputs.report.peak_data import ModelSource, fit_data, study_data
from flexp2_cli.outputs.report.quantity_data import quantity_data
from flexp2_cli.outputs.report.target_data import target_data
from flexp2_cli.outputs.report.traces.files import Shelf
from flexp2_cli.records.edits import MOST_PARTS, NAME
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import Quantification
from flexp2_cli.version import __version__

_SCRIPTS = (
    "dom.js", "charts.js", "chromatogram.js", "trace_files.js", "traces.js", "detail.js", "quantities.js",
    "concentrations.js", "differences.js", "list.js", "edits.js", "page.js",
)  # fmt: skip
_GETTING_TRACES = {
    "fit": "Repeat flexp2 fit with --force to get them; those of a study's interval are in the study's report.",
    "run": "Repeat flexp2 run to get them.",
    "apply": "To get them, give flexp2 apply this run again, with a new folder after -o.",
}
_LISTED_PLACES = 50  # of unexplained peaks; nobody reads more, and unexplained.csv has them all


def write_report(result: Model | PeakTable, model_of: ModelSource, traces: Shelf, path: Path) -> None:
    compounds = compounds_of(result)
    data = fit_data(result, compounds) if isinstance(result, Model) else study_data(result, compounds, model_of)
    places = sorted(places_of(result), key=lambda place: -place.height)
    found = result.quantification
    labels = [run.label for run in found.injections] if found else [""] * len(compounds.samples)
    names = [f"{name} ({label})" if label else name for name, label in zip(compounds.samples, labels, strict=True)]
    concerns, edits = concerns_of(compounds, found, names), () if isinstance(result, Model) else result.edits
    first, rows = first_shown(compounds, found, concerns), _compound_rows(compounds, found)
    command = "fit" if isinstance(result, Model) else result.settings.get("command", "run")
    folded = [is_folded(row, found) and command != "fit" for row in compounds.rows]
    for item, row, is_hidden, ions in zip(data["compounds"], rows, folded, target_data(result, compounds), strict=True):
        item |= {"shownName": row["name"], "isFolded": is_hidden, **ions}
    page = (
        _environment()
        .get_template("report.html")
        .render(
            data={
                **data,
                "labels": labels,
                "traces": traces.for_page(),
                "traceAdvice": _GETTING_TRACES[command],
                "edits": [vars(edit) for edit in edits],
                "mostParts": MOST_PARTS,
                "unexplained": [_mark(place) for place in places],
                "quantities": found and quantity_data(compounds, found),
                "first": first and {"compound": first.compound, "sample": first.sample},
            },
            command=command,
            study_folder=result.settings.get("study", ""),
            concerns=concerns,
            folded=0 if all(folded) else sum(folded),
            quantities=found,
            unexplained_peaks=len(result.unexplained or ()),
            places=places[:_LISTED_PLACES],
            rows=rows,
            samples=_sample_rows(compounds, found),
            grades=Counter(row.grade for row in compounds.rows),
            named=any(row["name"] for row in rows),
            searched=compounds.matches is not None,
            indexed=any(math.isfinite(row.retention_index) for row in compounds.rows),
            compounds_by_interval=Counter(item["interval"] for item in data["compounds"] if item["grade"]),
            skipped=() if isinstance(result, Model) else result.skipped,
            warnings=warnings_of(result),
            settings=json.dumps(_settings(result), indent=2, ensure_ascii=False, default=str),
            version=__version__,
            style=_asset("report.css"),
            script="\n".join(_asset(name) for name in _SCRIPTS),
        )
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = lambda value, style: format(value, style) if math.isfinite(value) else ""
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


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


def _compound_rows(compounds: Compounds, found: Quantification | None) -> list[dict[str, Any]]:
    """A compound that is quantified goes by the name that it has there, unless a person gave it another."""
    detected = np.sum(np.isfinite(compounds.areas) & ~compounds.below_detection, axis=0)
    names = {target.peak: target.name for target in (found.targets if found else ()) if target.name != target.peak}
    return [
        {
            **vars(row),
            "name": row.name if NAME in row.edits else names.get(row.id, row.name),
            "detected": int(count),
            "poor_fits": int(poor),
        }
        for row, count, poor in zip(compounds.rows, detected, compounds.poor_fit.sum(axis=0), strict=True)
    ]


def _sample_rows(compounds: Compounds, found: Quantification | None) -> list[dict[str, Any]]:
    """Flagged samples first, then by the number of compounds that fit badly."""
    poor_fits = poor_fit_counts(compounds).tolist()
    rows: list[dict[str, Any]] = [
        {"position": position, "name": name, "flag": compounds.sample_flags[position], "poor_fits": poor_fits[position]}
        for position, name in enumerate(compounds.samples)
    ]
    for row in rows:
        is_blank = found is not None and found.injections[row["position"]].type == "blank"
        row["suspect"] = bool(row["flag"] or (row["poor_fits"] and not is_blank))
    return sorted(rows, key=lambda row: (not row["flag"], -row["poor_fits"]))
