"""Areas made comparable between runs: dilution, internal standard, drift within a batch, then between batches."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexp2_cli.quantify.drift import FEWEST_QCS, log_drift
from flexp2_cli.quantify.responses import internal_standard
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.quantify.statistics import column_medians
from flexp2_cli.records.quantification import Curve, Target

_FAILED_INJECTION = np.log(1.5)  # by which all peaks of a QC are off the trend of its batch


@dataclass(frozen=True)
class Corrected:
    """K x P each."""

    normalised: np.ndarray  # without the correction of drift
    areas: np.ndarray
    held_out: np.ndarray  # the QCs, each corrected without its own help; NaN in other rows
    warnings: tuple[str, ...]


def correct(
    runs: Runs, measured: Runs, targets: Sequence[Target], remove_drift: bool, stored: Mapping[str, Curve]
) -> Corrected:
    """Internal standards count as `measured`. A `stored` curve tells one's usual area to runs without standards."""
    factors = _standard_factors(measured, targets, {} if "standard" in runs.types else stored)
    normalised = runs.peaks.areas * runs.scales[:, None] / factors
    is_qc = runs.types == "qc"
    if not (remove_drift and is_qc.any()):
        warnings = [warning for rows in runs.batches for warning in _unbracketed(runs, rows, is_qc)]
        return Corrected(normalised, normalised, np.where(is_qc[:, None], normalised, np.nan), tuple(warnings))
    is_seen = (normalised > 0) & ~runs.peaks.below_detection
    logs, orders = np.log(np.where(is_seen, normalised, np.nan)), np.array([one.order for one in runs.injections])
    levels, unseen, warnings = *np.full((2, *logs.shape), np.nan), list[str]()
    for rows in runs.batches:
        failed = _failed_injections(orders[rows], is_qc[rows], logs[rows])
        is_qc[rows[failed]] = False
        levels[rows], unseen[rows] = log_drift(orders[rows], is_qc[rows], logs[rows])
        warnings += [*_batch_warnings(runs, rows, failed, int(is_qc[rows].sum())), *_unbracketed(runs, rows, is_qc)]
    usual = column_medians(logs[is_qc])
    areas, held_out = (normalised * np.exp(np.nan_to_num(usual - level)) for level in (levels, unseen))
    return Corrected(normalised, areas, np.where(is_qc[:, None], held_out, np.nan), tuple(warnings))


def _standard_factors(runs: Runs, targets: Sequence[Target], stored: Mapping[str, Curve]) -> np.ndarray:
    """K x P: the area of each peak's internal standard, over its usual one. That is the nearest, if none is named."""
    peaks, by_name = runs.peaks, {target.name: target for target in targets}
    standards = list(dict.fromkeys(one.internal_standard for one in targets if one.internal_standard))
    if not standards:
        return np.ones(peaks.areas.shape)
    own = [peaks.ids.index(by_name[name].peak) for name in standards]
    chosen = np.abs(np.nan_to_num(peaks.retention_times[:, None] - peaks.retention_times[own])).argmin(1)
    for target in (one for one in targets if one.internal_standard):
        chosen[peaks.ids.index(target.peak)] = standards.index(target.internal_standard)
    measured = [internal_standard(runs, by_name[name], stored.get(name)) for name in standards]
    return np.transpose([one.areas / one.usual for one in measured])[:, chosen]


def _failed_injections(orders: np.ndarray, is_qc: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The positions of QCs that would drag their neighbours' areas along, judged against a robust line."""
    qcs = np.flatnonzero(is_qc)
    if len(qcs) < FEWEST_QCS:
        return qcs[:0]
    overall, places = column_medians((logs[qcs] - column_medians(logs[qcs])).T), orders[qcs]
    first, second = np.triu_indices(len(qcs), 1)
    slope = column_medians(((overall[second] - overall[first]) / (places[second] - places[first]))[:, None])
    level = overall - slope * places
    return qcs[np.abs(level - column_medians(level[:, None])) > _FAILED_INJECTION]


def _batch_warnings(runs: Runs, rows: np.ndarray, failed: np.ndarray, qcs: int) -> Iterator[str]:
    for k in rows[failed]:
        yield f"The QC {runs.injections[k].sample} is far off the others in most peaks, and is left out of the QCs."
    name = f"Batch {runs.injections[rows[0]].batch or '(unnamed)'}" if len(runs.batches) > 1 else "The sequence"
    if not qcs:
        yield f"{name} has no QC, so its areas are not corrected for drift or brought to the others' level."
    elif qcs < FEWEST_QCS:
        yield f"{name} has only {qcs} of the {FEWEST_QCS} QCs that it takes to remove the drift within it."


def _unbracketed(runs: Runs, rows: np.ndarray, is_qc: np.ndarray) -> Iterator[str]:
    """The samples of a batch whose drift no QC has seen."""
    if not (qcs := [runs.injections[k].order for k in rows[is_qc[rows]]]):
        return
    samples = sorted((runs.injections[k] for k in rows[runs.types[rows] == "sample"]), key=lambda one: one.order)
    first, last = min(qcs), max(qcs)
    for side, names in (
        ("before the first", [one.sample for one in samples if one.order < first]),
        ("after the last", [one.sample for one in samples if one.order > last]),
    ):
        if names:
            yield f"The QCs do not bracket {', '.join(names)}, injected {side} of them. The drift there is unknown."
