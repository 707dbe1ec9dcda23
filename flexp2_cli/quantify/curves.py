"""One calibration curve: weighted least squares, and the way back from a response to a concentration."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from flexp2_cli.records.quantification import PASS, Curve

POWERS = {"origin": [1], "linear": [0, 1], "quadratic": [0, 1, 2]}  # of the concentration
_WEIGHT_POWERS = {"none": 0, "1/x": 1, "1/x2": 2}
_NORMAL_975 = 1.96


def fit_curve(x: np.ndarray, y: np.ndarray, errors: np.ndarray, curve: str, weighting: str) -> tuple[Curve, np.ndarray]:
    """The curve through levels x and responses y, and by how much leaving out each would lower the misfit."""
    powers, roots = POWERS[curve], x ** (-_WEIGHT_POWERS[weighting] / 2)
    scales = x.max() ** np.array(powers, float)  # keeps the columns alike in size
    design = roots[:, None] * x[:, None] ** powers / scales  # standards x coefficients
    solver = np.linalg.pinv(design)
    residuals = roots * y - design @ (solver @ (roots * y))
    freedom, misfit = len(x) - len(powers), float(residuals @ residuals)
    # A curve through as many standards as it has coefficients knows only their own errors.
    scatter = np.sqrt(misfit / freedom if freedom else np.mean((roots * errors) ** 2))
    coefficients, covariance = np.zeros(3), np.zeros((3, 3))
    coefficients[powers] = solver @ (roots * y) / scales
    covariance[np.ix_(powers, powers)] = scatter**2 * (solver @ solver.T) / np.outer(scales, scales)
    spread = float(np.sum((roots * (y - np.average(y, weights=roots**2))) ** 2))
    intercept, slope, curvature = coefficients.tolist()
    fitted = replace(
        Curve("", PASS, "", curve, weighting, intercept, slope, curvature),
        covariance=tuple(covariance.ravel().tolist()),
        scatter=float(scatter),
        freedom=freedom,
        standards=len(x),
        r2=1 - misfit / spread if spread else np.nan,
        lowest=float(x.min()),
        highest=float(x.max()),
    )
    leverages = np.einsum("sc,cs->s", design, solver)
    return fitted, residuals**2 / np.maximum(1 - leverages, 1e-12)


def rescaled(curve: Curve, ratio: float) -> Curve:
    """For a unit in which each concentration is `ratio` times as large a number."""
    if ratio == 1 or not curve.covariance:
        return curve
    scales = ratio ** -np.arange(3.0)
    amounts = ("lod", "loq", "lowest", "highest", "native", "native_reach")
    return replace(
        curve,
        slope=curve.slope / ratio,
        curvature=curve.curvature / ratio**2,
        covariance=tuple((np.outer(scales, scales).ravel() * curve.covariance).tolist()),
        scatter=curve.scatter / ratio ** (_WEIGHT_POWERS[curve.weighting] / 2),
        lent_levels=tuple(ratio * level for level in curve.lent_levels),
        **{name: ratio * getattr(curve, name) for name in amounts},
    )


def rises(curve: Curve) -> bool:
    return bool(slope_at(curve, curve.lowest) > 0 and slope_at(curve, curve.highest) > 0)


def slope_at(curve: Curve, x: np.ndarray | float) -> np.ndarray | float:
    return curve.slope + 2 * curve.curvature * x


def concentrations_of(curve: Curve, responses: np.ndarray) -> np.ndarray:
    """On the rising branch. NaN for a response that a parabola never reaches."""
    above = responses - curve.intercept
    with np.errstate(invalid="ignore", divide="ignore"):
        # This form of the root stays exact as the curvature vanishes.
        found = 2 * above / (curve.slope + np.sqrt(curve.slope**2 + 4 * curve.curvature * above))
    return np.where(np.isfinite(found), found, np.nan)


def scatter_at(curve: Curve, x: np.ndarray | float) -> np.ndarray:
    """The standard deviation of a new response. Below the standards it is taken to shrink no further."""
    return curve.scatter * np.maximum(x, curve.lowest) ** (_WEIGHT_POWERS[curve.weighting] / 2)


def quantile_of(curve: Curve) -> float:
    """Standard errors in half a 95% interval."""
    return float(stdtrit(curve.freedom, 0.975)) if curve.freedom else _NORMAL_975


def half_widths(curve: Curve, x: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of the 95% intervals of concentrations x, whose responses have their own standard `errors`."""
    terms = x[:, None] ** np.arange(3)
    of_curve = np.einsum("si,ij,sj->s", terms, np.reshape(curve.covariance, (3, 3)), terms)
    squares = (
        quantile_of(curve) ** 2 * (np.maximum(of_curve, 0) + scatter_at(curve, x) ** 2) + (_NORMAL_975 * errors) ** 2
    )
    return np.sqrt(squares) / np.maximum(slope_at(curve, x), 1e-300)
