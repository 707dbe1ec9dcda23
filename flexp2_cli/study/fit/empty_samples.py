"""A run that recorded too little of an interval keeps its row, with empty cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.model import Model

# What a sample without scans has in each of the fields that hold a row for every sample.
_EMPTY_ROWS: dict[str, dict[str, Any]] = {
    "": {"times": np.nan, "scan_counts": 0, "profiles": np.nan, "amounts": 0, "areas": np.nan, "area_errors": np.nan},
    "trust": {"apex_times": np.nan, "heights": np.nan, "below_detection": False},
    "targets": {
        **dict.fromkeys(("ion_areas", "ion_errors", "detection_limits"), np.nan),
        "off_time": False,
        "unlike": False,
    },
    "coupling": {"rotations": np.nan, "mu": np.nan, "relative_errors": np.nan},
    "diagnostics": {
        **dict.fromkeys(("sample_explained_variance", "total_current", "residual_norms", "sample_misfit"), np.nan),
        "poor_fit": False,
    },
}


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

    parts = {
        part: widened(getattr(model, part), empties)
        for part, empties in _EMPTY_ROWS.items()
        if part and getattr(model, part)
    }
    return replace(widened(model, _EMPTY_ROWS[""]), samples=samples, mass_scales=scales, **parts)
