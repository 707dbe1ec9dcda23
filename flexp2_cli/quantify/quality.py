"""Which peaks an untargeted study should keep, by the measures of notame, and how the samples lie."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.quantify.correction import Corrected
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.quantify.statistics import column_medians, means_and_deviations, medians_and_deviations, ratio
from flexp2_cli.records.quantification import Quality
from flexp2_cli.records.settings import QuantifySettings

_FEWEST_QCS = 3  # that tell a spread
_SEEN_IN_QCS = 0.7  # the share of them in which a peak must be detected
_TIGHT = 0.1  # a plain spread and D-ratio below which a peak is kept whatever its robust D-ratio
_HIGHEST_RATIO = 1e6  # stands for a division by zero
_ROUNDING = 1e-9  # a relative spread that is none, as that of an internal standard over itself
_FLOOR = 0.01  # of a peak's largest area; on a logarithmic scale, the noise of an absent one would outweigh all else


def judge_quality(runs: Runs, corrected: Corrected, settings: QuantifySettings) -> Quality:
    is_sample = runs.types == "sample" if "sample" in runs.types else runs.types != "blank"
    is_qc = runs.types == "qc"
    is_qc &= is_qc.sum() >= _FEWEST_QCS
    blank_ratios = _blank_ratios(runs, corrected, is_sample)
    qcs, samples = corrected.held_out[is_qc], corrected.areas[is_sample]
    rsds, d_ratios = _spreads(means_and_deviations(qcs), means_and_deviations(samples))
    robust = _spreads(medians_and_deviations(qcs), medians_and_deviations(samples))
    is_tight = (np.maximum(rsds, robust[0]) < min(_TIGHT, settings.max_qc_rsd)) & (
        d_ratios < min(_TIGHT, settings.max_d_ratio)
    )
    seen = 1 - means_and_deviations(runs.peaks.below_detection[is_qc].astype(float))[0]
    measures = zip(
        runs.peaks.is_compound, blank_ratios, robust[0], np.where(is_tight, d_ratios, robust[1]), seen, strict=True
    )
    reasons = tuple("; ".join(_faults(*own, settings=settings)) for own in measures)
    keep = np.array([not reason for reason in reasons], bool)
    raw_rsds = ratio(*means_and_deviations(runs.peaks.areas[is_qc])[::-1])
    shown = keep if keep.sum() > 1 else runs.peaks.is_compound
    scores, explained, loadings = _principal_components(corrected.areas, is_sample | (runs.types == "qc"), shown)
    return Quality(
        corrected.areas, blank_ratios, rsds, raw_rsds, d_ratios, keep, reasons, scores, explained, *robust, loadings
    )


def _spreads(
    qcs: tuple[np.ndarray, np.ndarray], samples: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """From the centre and the deviation of each: the QCs' relative spread, and the D-ratio."""
    technical, overall = (spread * (spread > _ROUNDING * np.abs(centre)) for centre, spread in (qcs, samples))
    return ratio(qcs[1], qcs[0]), ratio(technical, np.maximum(overall, technical / _HIGHEST_RATIO))


def _blank_ratios(runs: Runs, corrected: Corrected, is_sample: np.ndarray) -> np.ndarray:
    """As injected, since a blank's contaminants are not diluted with the samples. Noise in a blank counts as zero."""
    injected = corrected.normalised / runs.scales[:, None]
    blank = column_medians((injected * ~runs.peaks.below_detection)[runs.types == "blank"])
    return blank / np.maximum(column_medians(injected[is_sample]), blank / _HIGHEST_RATIO + 1e-300)


def _faults(
    is_compound: bool, blank_ratio: float, rsd: float, d_ratio: float, seen: float, settings: QuantifySettings
) -> Iterator[str]:
    if not is_compound:
        yield "it is no compound"
    if blank_ratio > settings.max_blank_ratio:
        yield "the blanks hold " + (
            f"{blank_ratio:.0%} of what the samples do" if blank_ratio < 1 else "as much or more"
        )
    if seen < _SEEN_IN_QCS:
        yield f"it is detected in only {seen:.0%} of the QCs"
    if rsd >= settings.max_qc_rsd:
        yield f"the QCs spread by {rsd:.0%}"
    if d_ratio >= settings.max_d_ratio:
        yield (
            f"the QCs spread {d_ratio:.2f} times as much as the samples" if d_ratio < 100 else "most samples are alike"
        )


def _principal_components(
    areas: np.ndarray, rows: np.ndarray, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores, shares and loadings of the standardised logarithms. An empty cell counts as the peak's mean."""
    scores, loadings = (np.full((size, 2), np.nan) for size in areas.shape)
    areas = areas[:, peaks]
    if rows.sum() < 3 or areas.shape[1] < 2:
        return scores, np.zeros(2), loadings
    logs = np.log(np.maximum(areas[rows], _FLOOR * np.nan_to_num(areas[rows]).max(0) + 1e-300))
    means, deviations = means_and_deviations(logs)
    scaled = np.nan_to_num(ratio(logs - means, deviations * (deviations > _ROUNDING)))
    left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
    signs = np.sign(left[np.abs(left[:, :2]).argmax(0), [0, 1]])  # so that the picture is the same on any machine
    scores[rows] = left[:, :2] * sizes[:2] * signs
    loadings[peaks] = right[:2].T * signs
    return scores, sizes[:2] ** 2 / (np.sum(sizes**2) or 1), loadings
