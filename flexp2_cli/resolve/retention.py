"""What the rest of each run leads one to expect of a compound's place and shape, and how far compounds keep to that.

A compound's *moves* in a run are its shift, log stretch and lean.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.refine.guess import weighted_median
from flexp2_cli.refine.priors import nearness, trend_spreads, usual_spreads
from flexp2_cli.tuning import FREEDOM

_ROUNDS = 5  # of reweighting, since the trends and the spreads depend on each other
_STEADY = 0.7  # the weight of compounds that are steadier than the usual one, against that of the others


class Expectation(NamedTuple):
    moves: np.ndarray  # K x R x 3
    variances: np.ndarray  # K x R x 3, of those
    usual_spreads: np.ndarray  # R x 3: by which a single compound of its width moves on its own in this study


def expected_moves(
    compounds: CompoundList, instrument: Instrument, moves: np.ndarray, errors: np.ndarray, is_kin: np.ndarray
) -> Expectation:
    """From `moves` and their `errors` (K x R x 3). No compound has a say in its own, or in that of its kin (R x R)."""
    near, defaults = nearness(compounds.times, compounds.times, instrument) * ~is_kin, usual_spreads(compounds.widths)
    spreads, deviations = compounds.spreads, np.zeros(moves.shape)
    for _ in range(_ROUNDS):
        weights = 1 / (errors**2 + (FREEDOM * spreads**2 + deviations**2) / (FREEDOM + 1))
        variances = 1 / (near @ weights + trend_spreads(instrument) ** -2)
        expected = near @ (weights * moves) * variances
        known = spreads**2 / (spreads**2 + errors**2)
        deviations = moves - expected
        deviations -= (known**2 * deviations).sum(0) / ((known**2).sum(0) + 1e-30)
        spreads = np.sqrt((((known * deviations) ** 2).sum(0) + defaults**2 / 4) / (known.sum(0) + 1))
    # The defaults count as one compound, and decide in a study that has no other.
    ratios, clarity = np.vstack([spreads / defaults, np.ones(3)]), np.vstack([known.mean(0) ** 4, np.ones(3)])
    middle = weighted_median(ratios, clarity)
    usual = weighted_median(ratios, clarity * np.where(ratios <= middle, _STEADY, 1 - _STEADY))
    return Expectation(expected, variances, defaults * usual)
