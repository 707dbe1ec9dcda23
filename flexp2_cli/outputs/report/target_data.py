"""What the fit knows of the targets: their listed ions and their detection limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.outputs.report.json_numbers import numbers
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.targets import TargetResults


def target_data(result: Model | PeakTable, compounds: Compounds) -> Iterator[dict[str, Any]]:
    """For each compound."""
    targets = result.targets
    places = {target.peak: t for t, target in enumerate(targets.rows if targets else ())}
    for row in compounds.rows:
        if targets and row.id in places:
            limits = numbers(targets.detection_limits[:, places[row.id]], 2)
            yield {"listedIons": _listed_ions(targets, places[row.id], compounds.mz), "detectionLimits": limits}
        else:
            yield {"listedIons": [], "detectionLimits": None}


def _listed_ions(targets: TargetResults, t: int, mz: np.ndarray) -> list[dict[str, Any]]:
    target, reach = targets.rows[t], np.diff(mz).min(initial=1) / 2
    roles = {**dict.fromkeys(target.qualifiers, "qualifier"), target.quantifier: "quantifier"}
    return [
        {
            "channel": float(mz[np.abs(mz - targets.ion_mz[i]).argmin()]),
            "role": roles.get(targets.ion_mz[i], "listed"),
            "areas": numbers(targets.ion_areas[:, i], 4),
        }
        for i in np.flatnonzero(targets.ion_rows == t)
        if np.abs(mz - targets.ion_mz[i]).min() <= reach
    ]
