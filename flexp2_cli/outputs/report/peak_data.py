"""The numbers that report.html draws, as compact JSON."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np

from flexp2_cli.outputs.common.components import RANK_MEASURES, component_colours, component_currents
from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.outputs.report.json_numbers import number, numbers
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable

MAX_TRACES = 80  # more would make the page too large to send, and add nothing that the eye can see
# Of an interval's model. Reading the models is most of the time that a study's page takes.
UNUSED_FIELDS = ("trust", "coupling", "calibration", "inputs", "mass_scales", "unexplained", "area_errors")
_MISSING = 65535

ModelSource = Callable[[IntervalOutcome], Model | None]


def fit_data(model: Model, compounds: Compounds) -> dict[str, Any]:
    start, end = model.interval.tolist()
    outcome = IntervalOutcome(f"{start:g}:{end:g}", start, end, "", len(model.kinds), "")
    places = [(0, component) for component in range(len(model.kinds))]
    return _page_data(compounds, places, [_interval(outcome, model, model.samples)], *mean_chromatogram(model))


def study_data(table: PeakTable, compounds: Compounds, model_of: ModelSource) -> dict[str, Any]:
    """Models are read one at a time, so that memory does not grow with the study."""
    positions = {outcome.id: position for position, outcome in enumerate(table.intervals)}
    places = [(positions.get(id_), int(c)) for id_, c in zip(table.interval_ids, table.components, strict=True)]
    intervals = [_interval(outcome, model_of(outcome), table.samples) for outcome in table.intervals]
    return _page_data(compounds, places, intervals, table.chromatogram_times, table.chromatogram)


def _page_data(
    compounds: Compounds, places: list[Any], intervals: list[dict[str, Any]], times: np.ndarray, current: np.ndarray
) -> dict[str, Any]:
    measured = np.isfinite(times) & np.isfinite(current)
    return {
        "samples": compounds.samples,
        "sampleFlags": compounds.sample_flags,
        "chromatogram": {"times": times[measured].round(4).tolist(), "current": numbers(current[measured])},
        "intervals": intervals,
        "compounds": [_compound(compounds, position, *place) for position, place in enumerate(places)],
        "rankMeasures": list(RANK_MEASURES.values()),
    }


def mean_chromatogram(model: Model) -> tuple[np.ndarray, np.ndarray]:
    longest = int(model.scan_counts.argmax())
    grid = model.times[longest, : model.scan_counts[longest]]
    slices = zip(model.times, model.diagnostics.total_current, model.scan_counts, strict=True)
    return grid, np.mean([np.interp(grid, times[:n], current[:n]) for times, current, n in slices if n], axis=0)


def _compound(compounds: Compounds, position: int, interval: int | None, component: int) -> dict[str, Any]:
    row, matches = compounds.rows[position], compounds.matches
    return {
        "id": row.id,
        "name": row.name,
        "kind": row.kind,
        "grade": row.grade,
        "reason": row.reason,
        "origin": row.origin,
        "isTarget": row.is_target,
        "isEdited": bool(row.edits),
        "factorError": number(row.factor_error, 2),
        "time": number(row.retention_time, 7),
        "signalToNoise": number(row.signal_to_noise, 3),
        "selectiveIon": number(row.selective_ion, 7),
        "retentionIndex": number(row.retention_index),
        "interval": interval,
        "component": component,
        "spectrum": _sticks(compounds.mz, compounds.spectra[:, position]),
        "areas": numbers(compounds.areas[:, position]),
        "errors": numbers(compounds.area_errors[:, position], 2),
        "belowDetection": np.flatnonzero(compounds.below_detection[:, position]).tolist(),
        "poorFit": np.flatnonzero(compounds.poor_fit[:, position]).tolist(),
        "hits": [_hit(matches, hit) for hit in matches.hits_of(position)] if matches else [],
    }


def _hit(matches: Matches, hit: int) -> dict[str, Any]:
    return {
        "name": matches.hit_names[hit],
        "library": matches.hit_libraries[hit],
        "match": round(matches.hit_match[hit]),
        "reverseMatch": round(matches.hit_reverse_match[hit]),
        "retentionIndex": number(matches.hit_retention_indices[hit]),
        "spectrum": _sticks(matches.mz, matches.hit_spectra[:, hit]),
    }


def _interval(outcome: IntervalOutcome, model: Model | None, samples: tuple[str, ...]) -> dict[str, Any]:
    fields = {name: getattr(outcome, name) for name in ("start", "end", "name", "rank", "failure", "bridge")}
    return {**fields, "model": _model(model, samples) if model else None}


def _model(model: Model, samples: tuple[str, ...]) -> dict[str, Any]:
    shown = _samples_to_draw(model)
    positions = {sample: position for position, sample in enumerate(samples)}
    components = zip(model.kinds, component_colours(model.kinds), component_currents(model), strict=True)
    evidence = model.rank_evidence
    measures = [numbers(getattr(evidence, field), 3) for field in RANK_MEASURES]
    return {
        "samples": [positions.get(model.samples[sample]) for sample in shown],
        "sampleCount": len(model.samples),
        "times": _pack(model.times[shown]),
        "raw": _pack(model.diagnostics.total_current[shown]),
        "components": [
            {"kind": kind, "colour": colour, "traces": _pack_trimmed(traces[shown])}
            for kind, colour, traces in components
        ],
        "evidence": list(zip(evidence.ranks.tolist(), *measures, evidence.verdicts, strict=True)),
        "rankReason": evidence.reason,
        "explainedVariance": number(model.diagnostics.explained_variance, 6),
        "refinement": model.diagnostics.refinement,
        "warnings": model.warnings,
    }


def _samples_to_draw(model: Model) -> np.ndarray:
    """Those that fit badly or hold the most of a component come first, then an even spread."""
    count = len(model.samples)
    spread = np.linspace(0, count - 1, MAX_TRACES).round().astype(int)
    poor = np.flatnonzero(model.diagnostics.poor_fit)[: MAX_TRACES // 2]
    wanted = dict.fromkeys([*np.nan_to_num(model.areas).argmax(axis=0), *poor, *spread])
    return np.sort(list(wanted)[:MAX_TRACES])


def _pack(traces: np.ndarray) -> dict[str, Any]:
    """A matrix as 16-bit steps between its extremes, in base64."""
    known = np.isfinite(traces)
    low, high = (float(traces[known].min()), float(traces[known].max())) if known.any() else (0.0, 0.0)
    step = (high - low) / (_MISSING - 1) or 1.0
    codes = np.where(known, np.rint((traces - low) / step), _MISSING).astype("<u2")
    text = base64.b64encode(codes.tobytes()).decode()
    return {"columns": traces.shape[1], "low": low, "high": high, "step": step, "codes": text}


def _pack_trimmed(traces: np.ndarray) -> dict[str, Any]:
    """Without the scans at either end that round to zero, which in a crowded interval are most of them."""
    tops = np.abs(np.nan_to_num(traces)).max(axis=0, initial=0)
    visible = np.flatnonzero(tops >= tops.max() / (2 * _MISSING))
    first, stop = int(visible[0]), int(visible[-1]) + 1
    return {**_pack(traces[:, first:stop]), "zerosBefore": first, "zerosAfter": len(tops) - stop}


def _sticks(mz: np.ndarray, spectrum: np.ndarray) -> dict[str, Any]:
    heights = np.rint(999.0 * spectrum / (float(spectrum.max(initial=0)) or 1)).astype(int)
    present = heights > 0
    ions = mz[present].round(4)
    whole = np.all(ions == ions.round())
    return {"mz": (ions.astype(int) if whole else ions).tolist(), "heights": heights[present].tolist()}
