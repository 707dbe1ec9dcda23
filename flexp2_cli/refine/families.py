"""Isomers of one shape move together: beside the run's trend, they share a deviation that is their own (equation 4).

That deviation is kept in their trends, and a step allows for it to follow them.
"""

from dataclasses import replace

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.system import System


def with_shared_deviations(fit: Fit, precision: np.ndarray) -> Fit:
    """For trends that are the runs' alone."""
    trends = fit.trends.copy()
    for family in fit.families:
        shares = _shares(fit, family, precision)
        trends[:, family, 1:] += (shares * (fit.parameters - fit.trends)[:, family, 1:]).sum(1, keepdims=True)
    return replace(fit, trends=trends) if fit.families else fit


def followed_trends(fit: Fit, parameters: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The trends, once the fit has these `parameters`."""
    moved = replace(fit, parameters=fit.trends + parameters - fit.parameters)
    return with_shared_deviations(moved, precision).trends if fit.families else fit.trends


def loosen_joint_moves(system: System, fit: Fit, precision: np.ndarray) -> None:
    """In the runs in which the members overlap, which are those in which it matters."""
    for family in fit.families:
        shares, runs = _shares(fit, family, precision), np.flatnonzero(system.reach[:, family[0]] > family[-1])
        for a, r in enumerate(family):
            for q in family[a:] if len(runs) else ():
                for p in range(1, 4):
                    system.own[runs, 4 * r + p, 4 * (q - r) + p] -= shares[runs, a, p - 1] * precision[runs, q, p - 1]


def _shares(fit: Fit, family: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """K x members x 3: how much of each member's deviation is the family's."""
    own = precision[:, family]
    return own / (own.sum(1, keepdims=True) + fit.compounds.shared_spreads[family[0]] ** -2)
