"""Not measured is not zero: a compound that elutes where a run has no scans gets an empty cell in that run."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.model import Model
from flexp2_cli.records.model_core import ModelCore
from flexp2_cli.records.slices import Slices

Record = TypeVar("Record")

_TOLERATED = 0.01  # of a compound's area, which may lie in gaps
_BRIDGED = 0.7  # peak widths; a straight line across so short a gap misses at most 1% of the area, at the apex
# What a sample without scans has in each of the fields that hold a row for every sample.
_EMPTY_ROWS: dict[str, dict[str, Any]] = {
    "": {"times": np.nan, "scan_counts": 0, "profiles": np.nan, "amounts": 0, "areas": np.nan, "area_errors": np.nan},
    "trust": {"apex_times": np.nan, "heights": np.nan, "below_detection": False},
    "coupling": {"rotations": np.nan, "mu": np.nan, "relative_errors": np.nan},
    "diagnostics": {
        **dict.fromkeys(("sample_explained_variance", "total_current", "residual_norms", "sample_misfit"), np.nan),
        "poor_fit": False,
    },
}


def unrecorded_cells(slices: Slices, model: Model | ModelCore, origins: np.ndarray) -> np.ndarray:
    """K x R: the samples of `slices` in whose gaps a component of `model` may have eluted.

    A sample cannot show what fell into its own gap, so the model's samples tell where each compound lies.
    `origins` are the seconds at which their clocks start.
    """
    lost = np.zeros((len(slices.samples), len(model.kinds)), bool)
    if not any(len(gaps) for gaps in slices.gaps):
        return lost
    clocks, cumulative = _cumulative_areas(model, origins)
    is_witness = ~model.trust.below_detection & np.isfinite(model.areas)
    is_witness |= ~is_witness.any(0)
    widths = model.calibration.shapes.widths if model.calibration else np.zeros(len(model.kinds))
    for k, (gaps, origin) in enumerate(zip(slices.gaps, slices.origins, strict=True)):
        shares = np.zeros(is_witness.shape)  # witnesses x R
        for start, end in gaps - origin:
            is_inside = start + origin >= slices.times[k][0] and end + origin <= slices.times[k][-1]
            is_bridged = is_inside & (end - start < _BRIDGED * widths)
            shares += ~is_bridged * (_at(end, clocks, cumulative) - _at(start, clocks, cumulative))
        lost[k] = (shares * is_witness).max(0) > _TOLERATED
    return lost


def with_empty_cells(model: Model, slices: Slices) -> Model:
    lost = unrecorded_cells(slices, model, slices.origins)
    if not lost.any():
        return model
    trust = emptied(model.trust, lost, "apex_times", "heights", "below_detection")
    return replace(emptied(model, lost, "areas", "area_errors"), trust=trust)


def emptied(record: Record, lost: np.ndarray, *names: str) -> Record:
    arrays = {name: getattr(record, name) for name in names}
    changes = {name: np.where(lost, False if one.dtype == bool else np.nan, one) for name, one in arrays.items()}
    return replace(record, **changes)  # type: ignore[type-var]


def with_empty_samples(model: Model, samples: tuple[str, ...], scales: tuple[MassScale, ...]) -> Model:
    """With a row for each of `samples`, of which the model has some, in the same order."""
    if samples == model.samples:
        return model
    is_fitted = np.isin(samples, model.samples)

    def widened(record: Any, empties: dict[str, Any]) -> Any:
        changes = {}
        for name, empty in empties.items():
            rows = getattr(record, name)
            changes[name] = np.full((len(samples), *rows.shape[1:]), empty, rows.dtype)
            changes[name][is_fitted] = rows
        return replace(record, **changes)

    parts = {part: widened(getattr(model, part), empties) for part, empties in _EMPTY_ROWS.items() if part}
    return replace(widened(model, _EMPTY_ROWS[""]), samples=samples, mass_scales=scales, **parts)


def _cumulative_areas(model: Model | ModelCore, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clocks (K x m, ending in NaN), and the share of each profile that has eluted by then (K x m x R)."""
    clocks, profiles = 60 * model.times - origins[:, None], np.maximum(model.profiles, 0)
    pieces = np.nan_to_num(np.diff(clocks)[:, :, None] * (profiles[:, 1:] + profiles[:, :-1]))
    sums = np.cumsum(np.pad(pieces, ((0, 0), (1, 0), (0, 0))), axis=1)
    return clocks, sums / (sums[:, -1:] + 1e-300)


def _at(time: float, clocks: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """K x R, interpolated."""
    rows, last = np.arange(len(clocks)), np.maximum(np.isfinite(clocks).sum(1) - 1, 1)
    after = np.clip((clocks < time).sum(1), 1, last)
    along = np.nan_to_num((time - clocks[rows, after - 1]) / (clocks[rows, after] - clocks[rows, after - 1]))
    low, high = cumulative[rows, after - 1], cumulative[rows, after]
    return low + np.clip(along, 0, 1)[:, None] * (high - low)
