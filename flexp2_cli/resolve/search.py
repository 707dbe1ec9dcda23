"""Look for further compounds in what a fit leaves: single-ion peaks of any width that have one apex."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.signal import Weighed, weigh_for_test
from flexp2_cli.resolve.hits import WIDTH_STEP, Hits, find_hits

# A missing compound inflates the model error that is measured on the peak above it, and would so hide from the search.
_MOST_MODEL_ERROR = 0.01
_WORTH_A_LOOK = 12.0  # chi-square in one run; the others may add the rest
_SAME_APEX, _SAME_PEAK = 1.2, 4.0  # widths, within which hits have one apex, or those of one ion are one peak


class Candidate(NamedTuple):
    time: float  # on the common axis
    width: float
    spectrum: np.ndarray  # n: the heights of its clear ions
    run: int  # that shows it best
    evidence: float  # over all runs
    clearness: float  # its signal-to-noise ratio in that run


def search(fit: Fit, least: float, tried: Sequence[Candidate] = ()) -> Iterator[Candidate]:
    """Those with the `least` evidence, the strongest first, and none where one was `tried` in vain."""
    weighed = weigh_for_test(fit, np.minimum(fit.compounds.model_errors, _MOST_MODEL_ERROR))
    hits = find_hits(fit, weighed, _WORTH_A_LOOK / 2)
    for one in tried:
        is_alike = np.abs(np.log(hits.widths / one.width)) < np.log(1.5 * WIDTH_STEP)
        is_near = np.abs(hits.times - one.time) < 2 * _SAME_APEX * np.maximum(hits.widths, one.width)
        hits = hits.where(~(is_alike & is_near & (one.spectrum[hits.ions] > 0)))
    return _candidates(hits, fit, _WORTH_A_LOOK, least)


def search_each_run(fit: Fit, weighed: Weighed, least: float) -> Iterator[Candidate]:
    """Those with the `least` evidence in one run alone."""
    hits = find_hits(fit, weighed, _WORTH_A_LOOK / 2)
    for k in np.unique(hits.runs):
        yield from _candidates(hits.where(hits.runs == k), fit, least, least)


def _candidates(hits: Hits, fit: Fit, worth: float, least: float) -> Iterator[Candidate]:
    """Each starts from a place that is `worth` so much in one run."""
    while len(hits.places):
        totals = np.bincount(hits.places, hits.gains)
        if not totals.max() > worth:
            return
        seed, spectrum = hits.where(hits.places == totals.argmax()), np.zeros(fit.readings.counts.shape[1])
        if seed.gains @ seed.is_clean > least / 2:  # the others may be what a larger peak strays by
            seed = seed.where(seed.is_clean)
        spectrum[seed.ions], time, width = seed.heights, float(seed.times[0]), float(seed.widths[0])
        apart, has_ion = np.abs(hits.times - time), spectrum[hits.ions] > 0
        alike = hits.where(
            (apart < _SAME_APEX * width) & (hits.widths < 1.5 * width) & (hits.widths > width / 1.5) & has_ion
        )
        best = np.zeros(fit.readings.runs)
        np.maximum.at(best, alike.runs, np.bincount(alike.places, alike.gains)[alike.places])
        is_taken = (has_ion & (apart < _SAME_PEAK * width + 2 * hits.widths)) | (hits.places == seed.places[0])
        if best.sum() > least:
            yield Candidate(
                time, width, spectrum, int(seed.runs[0]), float(best.sum()), float(np.sqrt(seed.squares.sum()))
            )
            is_taken |= apart < _SAME_APEX * np.maximum(hits.widths, width)
        hits = hits.where(~is_taken & (totals[hits.places] > worth / 2))
