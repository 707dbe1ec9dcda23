"""Not measured is not zero: a compound that elutes where a run has no scans gets an empty cell in that run."""

import numpy as np

from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.shape import SHIFT, STRETCH, share_before

_IN_GAPS = 0.08  # of a compound's area, which its shape may fill in
_BRIDGED = 0.7  # peak widths: so short a gap is filled in wherever it lies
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
        clock, gaps = readings.times[first:stop], slices.gaps[k].clip(-1e9, 1e9) if slices.gaps else np.zeros((0, 2))
        gaps = gaps + np.array([0.5, -0.5]) * readings.scan_times[k]  # the scans on either side count for that much
        spans = np.vstack([clock[[0, -1]], (slices.drifts[k].align(gaps) if slices.drifts else gaps)])
        apexes = compounds.times + fit.parameters[k, :, SHIFT]
        widths = compounds.widths * np.exp(fit.parameters[k, :, STRETCH])
        before = share_before(compounds.flanks, compounds.ends, (spans.ravel() - apexes[:, None]) / widths[:, None])
        shares = before[:, 1::2] - before[:, ::2]
        in_gaps[k] = shares[:, 1:].sum(1)
        is_inside = (spans[1:, 0] >= clock[0]) & (spans[1:, 1] <= clock[-1])
        is_bridged = is_inside & (np.diff(spans[1:])[:, 0] < _BRIDGED * widths[:, None])
        is_lost[k] = (shares[:, 1:] * ~is_bridged).sum(1) > _IN_GAPS
        if slices.drifts:  # which may carry a peak beyond the ends of its run
            is_lost[k] |= shares[:, 0] < _LEAST_SCANNED * compounds.seen
        if slices.unmeasured:
            scans = np.searchsorted(clock, apexes + np.outer([-_FLANK, 0, _FLANK], widths)).clip(0, len(clock) - 1)
            is_measured = ~slices.unmeasured[k][scans][
                :, :, np.searchsorted(slices.mz, readings.mz).clip(max=len(slices.mz) - 1)
            ]
            measured = (compounds.spectra**2 * is_measured).sum(2)
            is_lost[k] |= measured.max(0) < _LEAST_MEASURED
            at_changes[k] = np.ptp(measured, axis=0) / 2
    return is_lost, in_gaps, at_changes
