"""Which peaks differ between the sheet's groups: Welch's test on the logarithms of the corrected areas."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from flexp2_cli.quantify.confounding import confounding_warnings
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.quantify.statistics import column_medians, means_and_deviations, ratio
from flexp2_cli.records.differences import Differences
from flexp2_cli.wording import first_few

_FEWEST = 3  # samples in a group that is tested
_FEWEST_DETECTED = 2  # in all groups together, so that the choice of peaks knows nothing of the groups
_ERRORS_TO_LIMIT = 3
_FILL_VARIANCE = 0.5**2  # of the logarithm of a cell below detection, about half the limit
_ROUNDING = 1e-9  # a spread of logarithms that is none, as that of an internal standard over itself
_FEW, _UNEVEN = 10, 1.5  # Welch's smallest p are too small for a group below that size, beside one so much larger
_LISTED = 5


def find_differences(runs: Runs, corrected: np.ndarray) -> Differences | None:
    """None with fewer than two groups."""
    groups = _groups(runs)
    if len(groups) < 2:
        return None
    members = list(groups.values())
    areas, is_filled = _filled(runs, corrected, np.concatenate(members))
    counts = np.array([np.isfinite(areas[rows]).sum(0) for rows in members])
    filled = np.array([is_filled[rows].sum(0) for rows in members])
    means = np.array([means_and_deviations(areas[rows])[0] for rows in members])
    logs = np.log(np.where(areas > 0, areas, np.nan))
    centres, deviations = np.array([means_and_deviations(logs[rows]) for rows in members]).swapaxes(0, 1)
    # Filled cells are all alike, though what they stand for is not.
    variances = deviations**2 + _FILL_VARIANCE * ratio(filled, counts)
    is_in = counts >= _FEWEST
    obstacles = {
        "it is no compound": ~runs.peaks.is_compound,
        f"fewer than two groups have {_FEWEST} samples": is_in.sum(0) < 2,
        f"it is detected in fewer than {_FEWEST_DETECTED} samples": (counts - filled).sum(0) < _FEWEST_DETECTED,
        "its area does not vary within the groups": ~(is_in & (variances > _ROUNDING**2)).any(0),
    }
    is_tested = ~np.any(list(obstacles.values()), axis=0)
    p, q = np.full((2, len(is_tested)), np.nan)
    p[is_tested] = _welch(*(values[:, is_tested] for values in (centres, variances, counts * is_in)))
    q[is_tested] = _benjamini_hochberg(p[is_tested])
    reasons = [next((why for why, holds in obstacles.items() if holds[peak]), "") for peak in range(len(p))]
    notes = tuple("; ".join(_notes(groups, *own)) for own in zip(counts.T, filled.T, reasons, strict=True))
    folds = _fold_changes(np.where(is_in | ~is_tested, means, np.nan))
    warnings = *_doubts(runs, groups), *confounding_warnings(runs, [one for one in members if len(one) >= _FEWEST])
    return Differences(tuple(groups), means, counts, filled, folds, p, q, notes, warnings)


def _groups(runs: Runs) -> dict[str, np.ndarray]:
    """The samples of each, in the order in which the sheets first name them."""
    groups: dict[str, list[int]] = {}
    for k, one in sorted(enumerate(runs.injections), key=lambda pair: (-pair[1].sheet, pair[1].row)):
        if one.type == "sample" and one.group:
            groups.setdefault(one.group, []).append(k)
    return {name: np.array(rows) for name, rows in groups.items()}


def _filled(runs: Runs, corrected: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The areas of those rows, with half the peak's limit for a cell below detection; and which cells those are.

    One limit serves all groups, or their noise would differ with their dilution.
    """
    areas = np.full(corrected.shape, np.nan)
    areas[rows] = np.where(np.isfinite(corrected[rows]), corrected[rows], np.nan)
    is_below = np.isfinite(areas) & (runs.peaks.below_detection | (areas <= 0))
    detected, limits = np.where(is_below, np.nan, areas), _limits(runs, corrected)
    # A run that would have missed the peak at its usual size says nothing about it.
    is_blind = is_below & (limits > column_medians(detected))
    is_below &= ~is_blind
    limit = np.fmin(column_medians(np.where(is_below, limits, np.nan)), np.fmin.reduce(detected, axis=0))
    return np.where(is_below, np.nan_to_num(limit) / 2, detected), is_below


def _limits(runs: Runs, corrected: np.ndarray) -> np.ndarray:
    """K x P: the corrected area that a cell below detection could have hidden; NaN where its error is unknown."""
    factors = ratio(corrected, runs.peaks.areas)
    usual = column_medians(factors.T)
    factors = np.where(factors > 0, factors, np.where(usual > 0, usual, runs.scales)[:, None])
    return np.where(runs.peaks.errors > 0, _ERRORS_TO_LIMIT * runs.peaks.errors * factors, np.nan)


def _welch(centres: np.ndarray, variances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Welch's (1951) ANOVA of the groups with a count, from their summaries. For two it is his t test."""
    is_in, size = counts > 0, (counts > 0).sum(0)
    weights = np.where(is_in, counts / np.maximum(variances, _ROUNDING**2), 0)
    shares, centres = weights / weights.sum(0), np.where(is_in, centres, 0)
    between = (weights * (centres - (shares * centres).sum(0)) ** 2).sum(0) / (size - 1)
    doubt = np.where(is_in, (1 - shares) ** 2 / (counts - 1), 0).sum(0) / (size**2 - 1)
    return fdtrc(size - 1, 1 / (3 * doubt), between / (1 + 2 * (size - 2) * doubt))


def _benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    if not len(p):
        return p
    from scipy.stats import false_discovery_control  # slow to import

    return false_discovery_control(p)


def _fold_changes(means: np.ndarray) -> np.ndarray:
    if len(means) == 2:
        return ratio(means[1], means[0])
    return np.where(np.isfinite(means).sum(0) > 1, ratio(np.fmax.reduce(means), np.fmin.reduce(means)), np.nan)


def _notes(groups: dict[str, np.ndarray], counts: np.ndarray, filled: np.ndarray, obstacle: str) -> Iterator[str]:
    if obstacle:
        yield f"not tested: {obstacle}"
    elif small := [name for name, count in zip(groups, counts, strict=True) if count < _FEWEST]:
        yield f"tested without {first_few(small, _LISTED)}, with fewer than {_FEWEST} samples"
    if filled.any():
        yield f"{filled.sum()} below detection, taken as half the limit"
    absent = [name for name, count, below in zip(groups, counts, filled, strict=True) if 0 < count == below]
    if absent and (counts > filled).any():
        yield f"not detected in {first_few(absent, _LISTED)}, so the fold change rests on the limit"
    if missing := sum(map(len, groups.values())) - counts.sum():
        yield f"{missing} left out, as unmeasured or too noisy to show the peak"


def _doubts(runs: Runs, groups: dict[str, np.ndarray]) -> Iterator[str]:
    if small := [f"{name} ({len(rows)})" for name, rows in groups.items() if len(rows) < _FEWEST]:
        yield f"A group needs {_FEWEST} samples to be tested for differences. Too small: {first_few(small, _LISTED)}."
    sizes = sorted(len(rows) for rows in groups.values() if len(rows) >= _FEWEST)
    if sizes and sizes[0] < _FEW and sizes[-1] >= _UNEVEN * sizes[0]:
        yield (
            f"With groups of {sizes[0]} and {sizes[-1]} samples, Welch's test finds more false differences than q "
            "says. Be wary of a small fold change in differences.csv."
        )
    if loose := [one.sample for one in runs.injections if one.type == "sample" and not one.group]:
        yield f"The sheet gives no group for {first_few(loose, _LISTED)}, so differences.csv leaves them out."
