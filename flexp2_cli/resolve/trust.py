"""What each component is, how far its numbers can be trusted, and why."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexp2_cli.refine.first_shapes import looks_like_peak
from flexp2_cli.resolve.evidence import ENOUGH, judge
from flexp2_cli.resolve.measures import DETECTED, Measures
from flexp2_cli.resolve.solution import Solution

POOR, DOUBTFUL, GOOD = "poor", "doubtful", "good"
FEWEST_SAMPLES = 4  # PARAFAC2 is not known to be unique with fewer (ten Berge and Kiers, 1996)
CUT_OFF = 0.2  # of its height, at an end of the interval
_OVERLAPPING = 0.1  # cosine between profiles


class Kind(NamedTuple):
    name: str
    reason: str

    @property
    def is_compound(self) -> bool:
        return self.name in ("peak", "cut-off")


def classify(solution: Solution, measures: Measures) -> list[Kind]:
    signal, kinds = solution.signal, []
    rises = signal.is_peak & looks_like_peak(np.maximum(signal.elution, 0), signal.readings.offsets)
    for r, edge in enumerate(measures.edges.sum(0) / (measures.heights.sum(0) + 1e-30)):
        # A refined fit holds none that failed the test, but may have been filled up to a given rank.
        if not signal.elution[:, r].any() or not (solution.fit or judge(signal, r).alone > ENOUGH):
            kinds.append(Kind("noise", "the data do not need it"))
        elif not signal.is_peak[r] or (edge > CUT_OFF and not rises[r]):
            kinds.append(Kind("baseline", "stays up through the whole interval"))
        elif edge > CUT_OFF:
            kinds.append(Kind("cut-off", f"still at {edge:.0%} of its height where the interval ends"))
        else:
            kinds.append(Kind("peak", "rises and falls inside the interval"))
    return kinds


def selective_channels(solution: Solution, measures: Measures) -> tuple[np.ndarray, np.ndarray]:
    """Per component: the strong channel that the others disturb least, and the typical signal-to-noise there."""
    signal = solution.signal
    elution, spectra = np.maximum(signal.elution, 0), np.maximum(signal.spectra, 0)
    floor, gain = np.median(signal.readings.floors), np.median(signal.readings.gains)
    levels = (elution.T @ elution) / (elution.sum(0) + 1e-300)  # [j, r]: how high j is where r elutes
    own = spectra * np.diag(levels)
    others = spectra @ levels - own
    purity = own / (own + others + np.sqrt(floor))
    channels, components = np.argmax(own * purity**12, axis=0), np.arange(solution.rank)
    detected = measures.significance >= DETECTED
    heights = (measures.heights * detected).sum(0) / np.maximum(detected.sum(0), 1)
    noise = np.sqrt(floor + gain * np.maximum(others[channels, components], 0))
    return channels, heights * spectra[channels, components] / noise


def grade(
    solution: Solution, measures: Measures, kinds: list[Kind], signal_to_noise: np.ndarray
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Grades and their reasons. The worst finding decides."""
    grades, reasons = [], []
    for r, kind in enumerate(kinds):
        findings = (
            [*_own_findings(solution, measures, kind, r, signal_to_noise[r]), *_fit_findings(solution, measures, r)]
            if kind.is_compound
            else []
        )
        worst = next((level for level in (POOR, DOUBTFUL) if any(level == found for found, _ in findings)), GOOD)
        reason = "; ".join(text for level, text in findings if level == worst)
        grades.append(worst if kind.is_compound else "")
        reasons.append((reason or "well above the noise, and well separated") if kind.is_compound else "")
    return tuple(grades), tuple(reasons)


def _beyond(value: float, doubtful: float, poor: float, text: str) -> Iterator[tuple[str, str]]:
    if value > doubtful:
        yield POOR if value > poor else DOUBTFUL, text


def _own_findings(solution: Solution, measures: Measures, kind: Kind, r: int, snr: float) -> Iterator[tuple[str, str]]:
    if kind.name == "cut-off":
        yield POOR, "cut off by the end of the interval"
    detected = measures.significance[:, r] >= DETECTED
    cut = int((detected & (measures.edges[:, r] > 1.5 * CUT_OFF * measures.heights[:, r])).sum())
    if cut:
        yield DOUBTFUL, f"cut off in {cut} of {len(detected)} samples"
    yield from _beyond(-snr, -8, -3, f"signal-to-noise is only {snr:.0f}")
    uncertainty = (measures.errors[:, r] * (measures.significance[:, r] > 1e-6)).sum() / (
        measures.heights[:, r].sum() + 1e-30
    )
    yield from _beyond(
        uncertainty, 0.04, 0.15, f"noise and overlap leave its areas uncertain by {min(uncertainty, 1):.0%}"
    )
    yield from _beyond(measures.shape_errors[r], 0.2, 0.5, "its shape is irregular: it may be more than one compound")
    missed = measures.imbalances[r]
    yield from _beyond(
        missed, 0.05, 0.15, f"its spectrum varies between samples: areas miss the counts by {missed:.0%}"
    )
    left = measures.unexplained[r]
    yield from _beyond(left, 0.12, 0.35, f"signal of {min(left, 1):.0%} of its size is left unexplained under it")


def _fit_findings(solution: Solution, measures: Measures, r: int) -> Iterator[tuple[str, str]]:
    """Doubts about the whole fit matter to the compounds that overlap another component."""
    overlapping = np.delete(measures.overlaps[r] >= _OVERLAPPING, r)
    if not overlapping.any():
        return
    if len(measures.areas) < FEWEST_SAMPLES and (overlapping & np.delete(measures.shapes.is_peak, r)).any():
        yield DOUBTFUL, "too few samples to separate it from its neighbour uniquely"
    if not solution.fit:
        yield DOUBTFUL, "overlaps another component, and no peak shape holds them apart"
    elif not solution.fit.settled[r]:
        yield DOUBTFUL, "the refinement did not converge"


def poorly_fitting(sample_misfit: np.ndarray, usual: float) -> np.ndarray:
    return sample_misfit > max(1.6 * usual, 1.5)
