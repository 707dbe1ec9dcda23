"""What a peak looks like, and how much shift, stretch and lean vary between samples."""

from dataclasses import replace

import numpy as np

from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import HEIGHT, KNOT_POSITIONS, SHIFT, STRETCH

# A curve that the data say little about is a bell. Tails vary more than fronts, and reach farther.
CURVE_PRECISION = (0.1 * np.exp(-np.abs(KNOT_POSITIONS) / np.where(KNOT_POSITIONS > 0, 4, 2)) + 0.001) ** -2
# Standard deviations of shift (in widths), log stretch and lean, and how many samples they count as.
_OWN = np.array([0.3, 0.03, 0.03])
_COMMON = np.array([1.0, 0.08, 0.02])
_CONVICTION = 1.0
_SHIFT_AND_STRETCH = np.isin(np.arange(4), (SHIFT, STRETCH))
_BACKGROUND = np.array([0.5, 0.05, 0.02])  # slope, bend and wave, as shares of the level
_LEAST_LEVEL = 0.1  # of the typical one, so that a background which is absent can still take a slope


def starting_variances(widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    units = np.ones((3, len(widths)))
    units[0] = widths
    return (_OWN[:, None] * units) ** 2, (_COMMON * units.min(1)) ** 2


def precision(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    """K x 4R x 4R: the inverse covariance of each sample's parameters. Heights are free."""
    count, rank, _ = parameters.shape
    result = np.zeros((count, rank, 4, rank, 4))
    levels = np.abs(parameters[:, :, HEIGHT]) + _LEAST_LEVEL * shapes.typical_heights
    backgrounds = np.flatnonzero(~shapes.is_peak)
    for kind in range(3):
        own = shapes.is_peak / shapes.own_variances[kind]
        shared = np.outer(own, own) / (own.sum() + 1 / shapes.common_variances[kind])
        result[:, :, kind + 1, :, kind + 1] = np.diag(own) - shared
        result[:, backgrounds, kind + 1, backgrounds, kind + 1] = (_BACKGROUND[kind] * levels[:, backgrounds]) ** -2
    return result.reshape(count, 4 * rank, 4 * rank)


def common_part(shapes: Shapes, parameters: np.ndarray, kind: int) -> np.ndarray:
    """K: what a sample's peaks share of their SHIFT, STRETCH or LEAN."""
    trust = shapes.is_peak / shapes.own_variances[kind - 1]
    return parameters[:, :, kind] @ trust / (trust.sum() + 1 / shapes.common_variances[kind - 1])


def peak_means(shapes: Shapes, parameters: np.ndarray) -> np.ndarray:
    """R x 4: each peak's mean shift and stretch, and zero for all else."""
    return parameters.mean(0) * shapes.is_peak[:, None] * _SHIFT_AND_STRETCH


def recentred(shapes: Shapes, parameters: np.ndarray) -> tuple[Shapes, np.ndarray]:
    """The same profiles, with each peak's mean shift and stretch moved into its centre and width."""
    means = peak_means(shapes, parameters)
    moved = replace(shapes, centres=shapes.centres + means[:, SHIFT], widths=shapes.widths * np.exp(means[:, STRETCH]))
    return moved, parameters - means


def learn_variances(shapes: Shapes, parameters: np.ndarray, covariances: np.ndarray) -> Shapes:
    """One expectation-maximisation step for: a parameter = the sample's common part + the compound's own."""
    count, rank, _ = parameters.shape
    own, common = (_CONVICTION * variance for variance in starting_variances(shapes.widths))
    for kind in range(3):
        values = parameters[:, :, kind + 1]
        moments = values.T @ values + covariances[:, kind + 1 :: 4, kind + 1 :: 4].sum(0)  # R x R
        trust = shapes.is_peak / shapes.own_variances[kind]
        doubt = 1 / (trust.sum() + 1 / shapes.common_variances[kind])
        to_common = trust * doubt  # R: the common part is this mean of the parameters
        to_own = np.eye(rank) - to_common
        own[kind] += (((to_own @ moments) * to_own).sum(1) + count * doubt) * shapes.is_peak
        common[kind] += to_common @ moments @ to_common + count * doubt
    return replace(shapes, own_variances=own / (count + _CONVICTION), common_variances=common / (count + _CONVICTION))
