"""Check a table against each run's single-ion peaks, which were found without any fit."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.prepare.intervals import ion_groups
from flexp2_cli.records.survey import Drift, IonPeaks
from flexp2_cli.records.unexplained import Unexplained, main_ions
from flexp2_cli.study.shared.candidates import Candidate

OUTSIDE = "it lies outside the intervals"
_ACCOUNTED = 0.5  # of an ion peak's height, which the table must give at its apex
_NEXT_MASS = 1.7  # m/z: an ion at the edge of a channel is found now in it, now in the next
_GRASS = 0.005  # of a compound's base peak; fainter ion peaks within it come and go


def unaccounted(sample: str, peaks: IonPeaks, drift: Drift, compounds: Sequence[Candidate]) -> IonPeaks:
    """The ion peaks of one run that the compounds do not give."""
    times, given = drift.align(peaks.times), np.zeros(len(peaks.times))
    order = np.argsort(times, kind="stable")
    for one in compounds:
        if sample in one.samples:
            span = one.times[0] - peaks.width, one.times[-1] + peaks.width
            inside = order[slice(*np.searchsorted(times, span, sorter=order))]
            low, high = np.searchsorted(one.mz, [peaks.mz[inside] - _NEXT_MASS, peaks.mz[inside] + _NEXT_MASS])
            totals = np.append(0, np.cumsum(one.spectrum))
            # An ion that the fit did not have, since another run lacks it, is no fault of the table.
            is_beyond = (peaks.mz[inside] < one.mz[0] - 0.5) | (peaks.mz[inside] > one.mz[-1] + 0.5) | (low == high)
            shares = np.where(is_beyond, 1, totals[high] - totals[low] + _GRASS * one.spectrum.max())
            given[inside] += shares * np.interp(times[inside], one.times, one.profiles[one.samples.index(sample)])
    return peaks.where(given < _ACCOUNTED * peaks.heights)


def clear_peaks(sample: str, peaks: IonPeaks, width: float, least: float) -> list[Unexplained]:
    """Groups of ion peaks with one apex and a strength of `least` or more. Their reason is left to the caller."""
    found = []
    for members in ion_groups(peaks.times, peaks.strengths, width):
        if np.linalg.norm(peaks.strengths[members]) >= least:
            time, heights = peaks.times[members[peaks.strengths[members].argmax()]] / 60, peaks.heights[members]
            found.append(
                Unexplained(sample, float(time), main_ions(peaks.mz[members], heights), float(heights.sum()), "")
            )
    return found
