"""Isomers have one spectrum, so one profile can hold both and leave no residual. Only its valley gives them away."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import pad, per_scan
from flexp2_cli.refine.shape_fit import ShapeFit

_DEEP = 0.03  # of the height
_FLANKS = 0.03, 0.97  # of the area
_BLEND = 0.04  # of the time between the flanks


class Valley(NamedTuple):
    component: int
    time: float  # seconds, in a typical sample
    shares: np.ndarray  # N: of the profile, for the lower of its two tops


def valleys(fit: ShapeFit) -> Iterator[Valley]:
    """A sample that shows none is cut where the others have theirs, between its flanks."""
    offsets, scans = fit.readings.offsets, np.arange(len(fit.elution))
    for r in np.flatnonzero(fit.shapes.is_peak).tolist():
        profiles = pad(np.maximum(fit.elution[:, r], 0), offsets)  # K x m
        rims = np.minimum(np.maximum.accumulate(profiles, 1), np.maximum.accumulate(profiles[:, ::-1], 1)[:, ::-1])
        depths, places, heights = (rims - profiles).max(1), (rims - profiles).argmax(1), profiles.max(1)
        if depths.sum() <= _DEEP * heights.sum():
            continue
        sums, shown = profiles.cumsum(1), depths > _DEEP * heights
        front, back = ((sums < share * sums[:, -1:]).sum(1) for share in _FLANKS)
        spans = np.maximum(back - front, 1)
        usual = np.average((places - front) / spans, weights=depths)
        cuts = offsets[:-1] + np.where(shown, places, front + usual * spans)
        later = (1 + np.tanh((scans - per_scan(cuts, offsets)) / per_scan(2 * _BLEND * spans, offsets))) / 2
        time = np.average(fit.readings.times[offsets[:-1] + places], weights=depths)
        yield Valley(r, float(time), later if 2 * later @ fit.elution[:, r] < sums[:, -1].sum() else 1 - later)
