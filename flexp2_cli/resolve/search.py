"""Look for further components in what a fit leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.parafac2.unimodal import unimodal_peaks
from flexp2_cli.refine.curves import SHIFT
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.shape_priors import common_part
from flexp2_cli.refine.signal import Signal
from flexp2_cli.resolve.evidence import Verdict, judge
from flexp2_cli.resolve.hits import FLAT, Hits, Leftover, find_hits
from flexp2_cli.resolve.patterns import Pattern, pattern_from

_WORTH_A_LOOK = 20.0  # chi-square in one sample; the others may add the rest
_NARROWEST = 0.8  # of the narrowest peak that the fit has
_MOST_LOOKS = 40  # in one search
# The ions of a pattern are not looked at again within this many of its widths, through filters this much alike.
_TURNED_DOWN_REACH, _LIKE_WIDTH = 2.5, 3.0
_ACCEPTED_REACH = 5.0  # until the next fit, through any filter


@dataclass(frozen=True)
class Finding:
    pattern: Pattern
    verdict: Verdict
    strength: float  # chi-square of the hits that it came from


def search(
    fit: ShapeFit, bar: float, settled: Sequence[Pattern] = (), spectra_are_known: bool = False
) -> Iterator[Finding]:
    """The strongest place first, leaving out those that are `settled`. Each find is a neighbour of the later ones."""
    readings, drifts = fit.readings, common_part(fit.shapes, fit.parameters, SHIFT)
    signal, leftover, hits = _survey(fit, bar)
    for pattern in settled:
        hits = hits.where(~_covered(hits, pattern, drifts, accepted=False))
    for _ in range(_MOST_LOOKS):
        if not len((hits := _promising(hits, bar)).places):
            return
        seed = hits.where(hits.places == np.bincount(hits.places, hits.gains).argmax())
        pattern = pattern_from(seed, leftover, readings, drifts)
        larger = signal.plus(pattern.spectrum, pattern.profile, pattern.is_peak)
        verdict = judge(larger, len(signal.is_peak), spectra_are_known)
        yield Finding(pattern, verdict, float(seed.gains.sum()))
        hits = hits.where(~_covered(hits, pattern, drifts, verdict.evidence > bar))
        if verdict.evidence > bar:
            signal, leftover = larger, replace(leftover, residuals=larger.residuals)


def suspect_samples(fit: ShapeFit, bar: float) -> list[int]:
    """Those in which a search would have anything to look at."""
    return np.unique(_survey(fit, bar)[2].samples).tolist()


def _survey(fit: ShapeFit, bar: float) -> tuple[Signal, Leftover, Hits]:
    readings, is_peak = fit.readings, fit.shapes.is_peak
    # With one top each, profiles cannot hide a second compound that has the same spectrum.
    signal = Signal(readings, fit.spectra, unimodal_peaks(fit.elution, readings.offsets, is_peak), is_peak, fit.leeways)
    leftover = Leftover.of(signal)
    hits = find_hits(signal, leftover, _NARROWEST * fit.shapes.widths[is_peak].min() if is_peak.any() else 0.0)
    return signal, leftover, _promising(hits, bar)


def _promising(hits: Hits, bar: float) -> Hits:
    return hits.where(np.bincount(hits.places, hits.gains)[hits.places] > max(bar, _WORTH_A_LOOK))


def _covered(hits: Hits, pattern: Pattern, drifts: np.ndarray, accepted: bool) -> np.ndarray:
    apart, same_ions = np.abs(hits.times - drifts[hits.samples] - pattern.time), pattern.ions[hits.ions]
    if accepted:
        return same_ions & (apart <= _ACCEPTED_REACH * pattern.width + 2 * hits.widths)
    if pattern.width == FLAT:
        return same_ions & (hits.widths == FLAT)
    alike = np.abs(np.log(hits.widths / pattern.width)) < np.log(_LIKE_WIDTH)
    return same_ions & alike & (apart <= _TURNED_DOWN_REACH * np.maximum(pattern.width, hits.widths))
