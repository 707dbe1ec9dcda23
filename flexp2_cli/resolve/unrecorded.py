"""Not measured is not zero: a compound that elutes where a run has no scans gets an empty cell in that run."""

import numpy as np

from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.shape import SHIFT, STRETCH, share_before

_IN_GAPS = 0.06  # of a compound's area; the straight line across a gap misses a small part of that
_BRIDGED = 0.7  # peak widths; a straight line across so short a gap misses at most 1% of the area, at the apex
_LEAST_SCANNED = 0.3  # of what was seen of it when it was learnt
_FLANK = 1.8  # widths from the apex, where a peak is at a fifth of its height
_LEAST_MEASURED = 0.3  # of its squared spectrum


def unrecorded(fit: Fit, slices: Slices) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """K x R each: whether the run lacks too much of the compound; the share of it that lies in the run's gaps; and
    the share of its height that is cut off where the instrument goes on to other ions.
    """
    compounds, readings = fit.compounds, fit.readings
    is_lost, (in_gaps, at_changes) = np.zeros(fit.heights.shape, bool), np.zeros((2, *fit.heights.shape))
    for k in range(readings.runs if fit.rank else 0):
        first, stop = readings.offsets[k : k + 2]
        clock, gaps = readings.times[first:stop], slices.gaps[k] if slices.gaps else np.zeros((0, 2))
        spans = np.vstack([clock[[0, -1]], (slices.drifts[k].align(gaps) if slices.drifts else gaps).clip(-1e9, 1e9)])
        apexes = compounds.times + fit.parameters[k, :, SHIFT]
        widths = compounds.widths * np.exp(fit.parameters[k, :, STRETCH])
        before = share_before(compounds.flanks, compounds.ends, (spans.ravel() - apexes[:, None]) / widths[:, None])
        shares = before[:, 1::2] - before[:, ::2]
        is_inside = (spans[1:, 0] >= clock[0]) & (spans[1:, 1] <= clock[-1])
        is_bridged = is_inside & (np.diff(spans[1:])[:, 0] < _BRIDGED * widths[:, None])
        in_gaps[k] = (shares[:, 1:] * ~is_bridged).sum(1)
        is_lost[k] = (in_gaps[k] > _IN_GAPS) | (shares[:, 0] < _LEAST_SCANNED * compounds.seen)
        if slices.unmeasured:
            scans = np.searchsorted(clock, apexes + np.outer([-_FLANK, 0, _FLANK], widths)).clip(0, len(clock) - 1)
            is_measured = ~slices.unmeasured[k][scans][
                :, :, np.searchsorted(slices.mz, readings.mz).clip(max=len(slices.mz) - 1)
            ]
            measured = (compounds.spectra**2 * is_measured).sum(2)
            is_lost[k] |= measured.max(0) < _LEAST_MEASURED
            at_changes[k] = np.ptp(measured, axis=0) / 2
    return is_lost, in_gaps, at_changes
