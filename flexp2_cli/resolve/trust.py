"""What each component is, which ion shows it best, and which samples fit badly."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.records.model import COMPOUND_KINDS
from flexp2_cli.refine.first_shapes import looks_like_peak
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.measures import DETECTED, Measures
from flexp2_cli.resolve.solution import Solution

CUT_OFF = 0.2  # of its height, at an end of the interval
_PURITY_POWER = 12  # a selective ion that is 6% less pure must be twice as strong
_POOR_AGAINST_OTHERS, _POOR_AGAINST_NOISE = 1.6, 1.5  # a sample's misfit must exceed both


class Kind(NamedTuple):
    name: str
    reason: str

    @property
    def is_compound(self) -> bool:
        return self.name in COMPOUND_KINDS


def classify(solution: Solution, measures: Measures) -> list[Kind]:
    signal, kinds = solution.signal, []
    rises = signal.is_peak & looks_like_peak(np.maximum(signal.elution, 0), signal.readings.offsets)
    for r, edge in enumerate(measures.edges.sum(0) / (measures.heights.sum(0) + 1e-30)):
        # A refined fit holds none that failed the test, but may have been filled up to a given rank.
        if not signal.elution[:, r].any() or not (solution.fit or solution.verdicts[r].alone > ENOUGH):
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
    channels, components = np.argmax(own * purity**_PURITY_POWER, axis=0), np.arange(solution.rank)
    detected = measures.significance >= DETECTED
    heights = (measures.heights * detected).sum(0) / np.maximum(detected.sum(0), 1)
    noise = np.sqrt(floor + gain * np.maximum(others[channels, components], 0))
    return channels, heights * spectra[channels, components] / noise


def poorly_fitting(sample_misfit: np.ndarray, usual: float) -> np.ndarray:
    return sample_misfit > max(_POOR_AGAINST_OTHERS * usual, _POOR_AGAINST_NOISE)
