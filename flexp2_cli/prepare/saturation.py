"""Stand-ins for saturated readings, for the steps that cannot simply leave a reading out."""

import numpy as np

_AXES = 10


def fill_saturated(counts: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """Scans x channels. Each clipped reading is predicted from the channels that never clip."""
    counts, clipped = counts.astype(np.float64), clipped & (counts > 0)
    clean = counts[:, ~clipped.any(0)]
    if not (clipped.any() and clean.any()):
        return counts
    axes = np.linalg.eigh(clean.T @ clean)[1][:, -_AXES:]
    scores = clean @ axes
    for channel in np.flatnonzero(clipped.any(0) & ~clipped.all(0)):
        hidden = clipped[:, channel]
        slopes = np.linalg.lstsq(scores[~hidden], counts[~hidden, channel], rcond=1e-6)[0]
        counts[hidden, channel] = np.maximum(scores[hidden] @ slopes, counts[hidden, channel])
    return counts
