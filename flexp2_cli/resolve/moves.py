"""Guesses for a neighbouring rank, made from a fit. Each gives spectra (n x R) and elution (N x R)."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.parafac2.data import pad, per_scan
from flexp2_cli.parafac2.first_shapes import smoothed, weighted_median
from flexp2_cli.parafac2.readings import Readings
from flexp2_cli.resolve.candidate import Candidate

Move = tuple[np.ndarray, np.ndarray]


def without(candidate: Candidate, spare: list[int]) -> Move:
    """Drop components. A twin's signal goes back to the component that it was split from."""
    spectra, elution = candidate.spectra.copy(), candidate.elution.copy()
    for r in sorted(spare, key=lambda r: candidate.measures.areas[:, r].sum()):
        if (twin := candidate.kinds[r].twin_of) is not None:
            pair = [r, twin]
            spectrum, current = spectra[:, pair] @ elution[:, pair].sum(0), elution[:, pair] @ spectra[:, pair].sum(0)
            spectra[:, twin] = spectrum / (np.linalg.norm(spectrum) + 1e-300)
            elution[:, twin] = current / (spectra[:, twin].sum() + 1e-300)
    return np.delete(spectra, spare, axis=1), np.delete(elution, spare, axis=1)


def with_component(move: Move, spectrum: np.ndarray, profile: np.ndarray) -> Move:
    return np.column_stack([move[0], spectrum]), np.column_stack([move[1], profile])


def larger_guesses(candidate: Candidate, readings: Readings) -> Iterator[Move]:
    """The places where a further compound may hide: in a peak, in a background, or in the residual."""
    for split in (_split_humps, _split_background):
        if move := split(candidate, readings):
            yield move
    residual = candidate.residual
    if residual.is_structured and residual.elution.any():
        yield with_component((candidate.spectra, candidate.elution), residual.spectrum, residual.elution)


def _split_background(candidate: Candidate, readings: Readings) -> Move | None:
    """Lift a bump off a background, if it stands at one place in most samples."""
    offsets = readings.offsets
    for r in np.flatnonzero(~candidate.measures.shapes.is_peak):
        profile = candidate.elution[:, r]
        levels = np.array([np.quantile(one, 0.3) for one in np.split(profile, offsets[1:-1])])
        bump = np.maximum(profile - per_scan(levels, offsets), 0)
        mean = pad(bump, offsets).mean(0)
        if mean.max() > 0.5 * levels.mean() + 2 * max(mean[0], mean[np.diff(offsets).min() - 1]):
            elution = candidate.elution.copy()
            elution[:, r] -= bump
            return with_component((candidate.spectra, elution), candidate.spectra[:, r], bump)
    return None


def _split_humps(candidate: Candidate, readings: Readings) -> Move | None:
    """Cut a component with two apexes at the valley between them: isomers can have one and the same spectrum."""
    offsets, measures = readings.offsets, candidate.measures
    smooth, clock = smoothed(candidate.elution, offsets), pad(readings.times, offsets)
    scans, apexes = np.arange(smooth.shape[1])[:, None], smooth.argmax(1)[:, None]
    after = np.minimum.accumulate(np.where(scans >= apexes, smooth, np.inf), axis=1)
    before = np.minimum.accumulate(np.where(scans <= apexes, smooth, np.inf)[:, ::-1], axis=1)[:, ::-1]
    rise = smooth - np.minimum(before, after)
    seconds = rise.argmax(1)[:, None]
    clear = (rise.max(1) > 0.02 * measures.heights) & (rise.max(1) > 12 * measures.errors)
    votes = clear.sum(0) / np.maximum((measures.significance > 12).sum(0), 1) * measures.shapes.is_peak
    r = int(np.argmax(votes))
    if votes[r] < 0.3:
        return None
    between = (scans >= np.minimum(apexes, seconds)) & (scans <= np.maximum(apexes, seconds))
    valleys = np.take_along_axis(clock, np.where(between, smooth, np.inf).argmin(1), 1)[:, r]
    usual = weighted_median(valleys, clear[:, r] * 1.0)
    own = clear[:, r] & (np.abs(valleys - usual) < 4 * measures.shapes.widths[r])
    late = readings.times > per_scan(np.where(own, valleys, usual), offsets)
    elution = candidate.elution.copy()
    elution[late, r] = 0
    return with_component((candidate.spectra, elution), candidate.spectra[:, r], candidate.elution[:, r] * late)
