"""How far each compound's numbers can be trusted, and why."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.resolve.candidate import Candidate
from flexp2_cli.resolve.kinds import CUT_OFF
from flexp2_cli.resolve.measures import DETECTED
from flexp2_cli.resolve.problem import Problem

POOR, DOUBTFUL, GOOD = "poor", "doubtful", "good"
FEWEST_SAMPLES = 4  # PARAFAC2 is not known to be unique with fewer (ten Berge and Kiers, 1996)
_OVERLAPPING = 0.1  # cosine between profiles


def selective_channels(candidate: Candidate, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Per component: the strong channel that the others disturb least, and the typical signal-to-noise there."""
    elution, spectra = np.maximum(candidate.elution, 0), np.maximum(candidate.spectra, 0)
    levels = (elution.T @ elution) / (elution.sum(0) + 1e-300)  # [j, r]: how high j is where r elutes
    own = spectra * np.diag(levels)
    others = spectra @ levels - own
    purity = own / (own + others + np.sqrt(problem.noise.floor))
    channels, components = np.argmax(own * purity**12, axis=0), np.arange(candidate.rank)
    measures = candidate.measures
    detected = measures.significance >= DETECTED
    heights = (measures.heights * detected).sum(0) / np.maximum(detected.sum(0), 1)
    noise = np.sqrt(problem.noise.floor + problem.noise.gain * np.maximum(others[channels, components], 0))
    return channels, heights * spectra[channels, components] / noise


def area_uncertainties(candidate: Candidate) -> np.ndarray:
    """Per component: the relative standard error of its areas, from noise and from mixing with the others."""
    measures = candidate.measures
    heights = measures.significance * measures.errors
    present = measures.significance > 1e-6
    variances = ((measures.errors * present).sum(0) / (heights.sum(0) + 1e-30)) ** 2
    if candidate.refined:
        mixing = candidate.refined.mixing_errors
        profiles, spectra = candidate.elution.sum(0) + 1e-30, candidate.spectra.sum(0) + 1e-30
        variances += (mixing**2 @ profiles**2) / profiles**2 + (spectra**2 @ mixing**2) / spectra**2
    return np.sqrt(variances)


def grade(candidate: Candidate, signal_to_noise: np.ndarray) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Grades and their reasons. The worst finding decides."""
    grades, reasons = [], []
    for r, uncertainty in enumerate(area_uncertainties(candidate)):
        findings = [*_own_findings(candidate, r, uncertainty, signal_to_noise[r]), *_fit_findings(candidate, r)]
        worst = next((level for level in (POOR, DOUBTFUL) if any(level == found for found, _ in findings)), GOOD)
        reason = "; ".join(text for level, text in findings if level == worst)
        is_compound = candidate.kinds[r].is_compound
        grades.append(worst if is_compound else "")
        reasons.append((reason or "well above the noise, and well separated") if is_compound else "")
    return tuple(grades), tuple(reasons)


def _beyond(value: float, doubtful: float, poor: float, text: str) -> Iterator[tuple[str, str]]:
    if value > doubtful:
        yield POOR if value > poor else DOUBTFUL, text


def _own_findings(candidate: Candidate, r: int, uncertainty: float, snr: float) -> Iterator[tuple[str, str]]:
    measures, kind = candidate.measures, candidate.kinds[r]
    if kind.name == "cut-off":
        yield POOR, "cut off by the end of the interval"
    detected = measures.significance[:, r] >= DETECTED
    cut = int((detected & (measures.edges[:, r] > 1.5 * CUT_OFF * measures.heights[:, r])).sum())
    if cut:
        yield DOUBTFUL, f"cut off in {cut} of {len(detected)} samples"
    if kind.twin_of is not None or any(other.twin_of == r for other in candidate.kinds):
        yield POOR, "split in two with near-equal spectra: the rank is too high"
    together = measures.separations[r] < 0.25
    comparable = (measures.areas.sum(0) > 0.1 * measures.areas[:, r].sum()) & measures.shapes.is_peak
    if (together & comparable & (candidate.spectra[:, r] @ candidate.spectra > 0.5)).sum() > 1:
        yield DOUBTFUL, "shares its apex and its main ions with another compound, so the split between them is open"
    if kind.in_shadow:
        yield DOUBTFUL, "no larger than the deviations of the peak above it"
    yield from _beyond(-snr, -8, -3, f"signal-to-noise is only {snr:.0f}")
    yield from _beyond(
        uncertainty, 0.04, 0.15, f"noise and overlap leave its areas uncertain by {min(uncertainty, 1):.0%}"
    )
    # Refinement's own figure allows for stretch and lean, so less of it is needed to raise a doubt.
    shape_error = max(measures.shape_errors[r], 1.6 * candidate.refined.shapes.looseness[r] if candidate.refined else 0)
    yield from _beyond(shape_error, 0.2, 0.5, "its shape is irregular: it may be more than one compound")
    missed = measures.imbalances[r]
    yield from _beyond(
        missed, 0.05, 0.15, f"its spectrum varies between samples: areas miss the counts by {missed:.0%}"
    )
    left = measures.unexplained[r]
    yield from _beyond(left, 0.12, 0.35, f"signal of {min(left, 1):.0%} of its size is left unexplained under it")


def _fit_findings(candidate: Candidate, r: int) -> Iterator[tuple[str, str]]:
    """Doubts about the whole fit matter to the compounds that overlap another component."""
    if np.delete(candidate.measures.overlaps[r], r).max(initial=0) < _OVERLAPPING:
        return
    peaks = candidate.measures.overlaps[r] * candidate.measures.shapes.is_peak
    if len(candidate.measures.areas) < FEWEST_SAMPLES and np.delete(peaks, r).max(initial=0) >= _OVERLAPPING:
        yield DOUBTFUL, "too few samples to separate it from its neighbour uniquely"
    if not candidate.refined:
        yield DOUBTFUL, "overlaps another component, and no peak shape holds them apart"
    elif not candidate.refined.settled[r]:
        yield DOUBTFUL, "the refinement did not converge"


def poorly_fitting(sample_misfit: np.ndarray, usual: float) -> np.ndarray:
    return sample_misfit > max(1.6 * usual, 1.5)
