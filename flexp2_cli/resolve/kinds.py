"""What each component is: a peak, a cut-off peak, baseline or noise."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.resolve.measures import Measures

CUT_OFF = 0.2  # of its height, at an end of the interval
_CLEAR = 6.0  # standard errors, in at least one sample
_MINOR = 0.15  # of the peaks that it lies under
_FAINT = 0.02  # of the tallest peak
_BROAD = 1.5  # times the width of the peak that it is compared with
_TWIN_SPECTRA = 0.96  # cosine


class Kind(NamedTuple):
    name: str
    reason: str
    twin_of: int | None = None  # the larger component of which this one is only a part
    in_shadow: bool = False  # no larger than the deviations of the peaks above it

    @property
    def is_compound(self) -> bool:
        return self.name in ("peak", "cut-off")


def classify(spectra: np.ndarray, measures: Measures) -> tuple[Kind, ...]:
    kinds = []
    for r in range(spectra.shape[1]):
        kind = _kind(r, len(spectra), measures)
        shadow = min(0.035, 6 * measures.deviations_above[r])
        is_background = kind.name == "baseline" and _edge(r, measures) > CUT_OFF
        in_shadow = bool(measures.shapes.is_peak[r] and not is_background and measures.distinct_shares[r] < shadow)
        kinds.append(kind._replace(twin_of=_twin_of(r, spectra, measures), in_shadow=in_shadow))
    return tuple(kinds)


def _kind(r: int, channels: int, measures: Measures) -> Kind:
    significance, shapes = measures.significance[:, r], measures.shapes
    # Fitted to noise alone, a component gains about one squared standard error for each free parameter.
    if significance.max() < _CLEAR or (significance**2).sum() < 2.5 * (channels + 4 * len(significance)):
        return Kind("noise", "no stronger than what fitting noise would give")
    if not shapes.is_peak[r]:
        return Kind("baseline", "stays up through the whole interval")
    if measures.spikiness[r] > 0.8:
        return Kind("noise", "spikes, one scan wide")
    if _is_hump(r, measures):
        return Kind("baseline", "a low hump, broad or irregular, by a much larger peak")
    edge = _edge(r, measures)
    if edge > CUT_OFF:
        return Kind("cut-off", f"still at {edge:.0%} of its height where the interval ends")
    return Kind("peak", "rises and falls inside the interval")


def _edge(r: int, measures: Measures) -> float:
    return float(measures.edges[:, r].sum() / measures.heights[:, r].sum())


def _is_hump(r: int, measures: Measures) -> bool:
    heights = measures.heights.sum(0) * measures.shapes.is_peak
    above = measures.overlaps[r] * heights * (np.arange(len(heights)) != r)
    minor = measures.shares[r] < _MINOR or heights[r] < _FAINT * heights.max()
    return bool(minor and _is_misshapen(r, int(np.argmax(above if above.any() else heights)), measures, 0.2))


def _is_misshapen(r: int, model: int, measures: Measures, tolerance: float) -> bool:
    widths = measures.shapes.widths
    return bool(widths[r] > _BROAD * widths[model] or measures.shape_errors[r] > tolerance)


def _twin_of(r: int, spectra: np.ndarray, measures: Measures) -> int | None:
    is_peak = measures.shapes.is_peak
    for other in np.argsort(-measures.areas.sum(0), kind="stable"):
        if other == r:
            break
        likeness = spectra[:, r] @ spectra[:, other]
        if is_peak[r] == is_peak[other] and (
            _is_part_of(r, other, likeness, measures) if is_peak[r] else likeness > _TWIN_SPECTRA
        ):
            return int(other)
    return None


def _is_part_of(small: int, large: int, likeness: float, measures: Measures) -> bool:
    """Near-equal spectra alone do not make twins: isomers have them too, but each is a peak with its own apex."""
    apart = measures.separations[small, large]
    # Two parts of one peak rise and fall together from sample to sample.
    first, second = (measures.areas[:, r] for r in (small, large))
    in_step = first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
    if in_step > 0.99 and measures.overlaps[small, large] > 0.9:
        return True  # one profile, whose ions were dealt out to two spectra
    if likeness < _TWIN_SPECTRA:
        return bool(likeness > 0.85 and in_step > 0.99 and apart < 1.5 and len(first) > 1)
    return bool(apart < (2.0 if in_step > 0.98 else 0.7) or (apart < 8 and _is_misshapen(small, large, measures, 0.18)))
