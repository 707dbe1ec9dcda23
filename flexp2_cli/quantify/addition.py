"""Standard addition: the standards are the sample itself, with known amounts added."""

from dataclasses import replace

import numpy as np

from flexp2_cli.quantify.calibrate import MUST_PASS, Standards, Trial, with_limits
from flexp2_cli.quantify.curves import fit_curve, quantile_of
from flexp2_cli.records.quantification import ADDITION, FAIL, PASS


def calibrate_addition(standards: Standards, lost: int, blank_spread: float) -> Trial:
    """The line's intercept over its slope is what the sample held. The curve is that line, moved to the origin."""
    added, used = standards.levels, np.ones(len(standards.levels), bool)
    line, gains = fit_curve(added, standards.responses, standards.errors, "linear", "none")
    covariance = np.reshape(line.covariance, (3, 3))
    if not line.slope > quantile_of(line) * np.sqrt(covariance[1, 1]):
        reason = "the additions do not raise the response beyond its scatter"
        return Trial(
            replace(line, curve=ADDITION, verdict=FAIL, reason=reason, slope=np.nan), used, used, 0 * added, gains
        )
    native = max(line.intercept / line.slope, 0.0)
    gradient = np.array([1, -native, 0]) / line.slope
    totals = added + native
    misses = np.abs(standards.responses / line.slope / np.where(totals > 0, totals, np.nan) - 1)
    passes, count = ~(misses > standards.tolerance), len(added) + lost
    reason = f"{passes.sum()} of {count} standards are within {100 * standards.tolerance:g}%"
    curve = replace(
        line,
        curve=ADDITION,
        verdict=PASS if passes.sum() >= MUST_PASS * count else FAIL,
        reason=f"{reason}; they held {native:.3g} before any was added",
        intercept=0.0,
        covariance=tuple(np.diag([0, covariance[1, 1], 0]).ravel().tolist()),
        lowest=float(min(added[added > 0].min(), totals[totals > 0].min())),
        highest=float(totals.max()),
        native=native,
        native_reach=float(quantile_of(line) * np.sqrt(max(gradient @ covariance @ gradient, 0))),
    )
    return Trial(with_limits(curve, blank_spread), used, passes, misses, gains)
