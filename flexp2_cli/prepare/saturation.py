"""Stand-ins for saturated readings, for the steps that cannot simply leave a reading out."""

from dataclasses import replace

import numpy as np

from flexp2_cli.records.slices import Slices

_AXES = 10


def fill_saturated(slices: Slices) -> Slices:
    """Predict each clipped reading from the channels that never clip, as learnt from its unclipped scans."""
    if not slices.saturated:
        return slices
    counts, clipped = np.concatenate(slices.counts).astype(np.float64), np.concatenate(slices.saturated)
    clean = counts[:, ~clipped.any(0)]
    if not clean.any():
        return slices
    axes = np.linalg.eigh(clean.T @ clean)[1][:, -_AXES:]
    scores = clean @ axes
    for channel in np.flatnonzero(clipped.any(0) & ~clipped.all(0)):
        hidden = clipped[:, channel]
        slopes = np.linalg.lstsq(scores[~hidden], counts[~hidden, channel], rcond=1e-6)[0]
        counts[hidden, channel] = np.maximum(scores[hidden] @ slopes, counts[hidden, channel])
    return replace(
        slices, counts=tuple(np.split(counts, np.cumsum([len(one) for one in slices.counts[:-1]], dtype=int)))
    )
