"""A compound keeps its place among its neighbours, and has about their width (equation 4).

Its shift, stretch and lean in a run are the run's *trend* at that time, which is smooth, plus a deviation of its own.
The deviations follow Student's t, with a spread that is learnt for each compound.
"""

import numpy as np

from flexp2_cli.records.compounds import Instrument
from flexp2_cli.refine.fit import Fit
from flexp2_cli.tuning import FREEDOM, TREND_REACH, TREND_SPREADS, USUAL_SPREADS

_PRIOR_WEIGHT = 1.0  # runs that they count as


def usual_spreads(widths: np.ndarray) -> np.ndarray:
    return USUAL_SPREADS * np.column_stack([widths, np.ones((len(widths), 2))])


def trend_spreads(instrument: Instrument) -> np.ndarray:
    return np.append(instrument.drift_error, TREND_SPREADS)


def nearness(times: np.ndarray, others: np.ndarray, instrument: Instrument) -> np.ndarray:
    return np.exp(-np.abs(times[:, None] - others) / (TREND_REACH * instrument.width))


def precisions(fit: Fit) -> np.ndarray:
    """K x R x 3: those of the normal distributions that pull as hard as Student's t does."""
    deviations = (fit.parameters - fit.trends)[:, :, 1:]
    return (FREEDOM + 1) / (FREEDOM * fit.compounds.spreads**2 + deviations**2)


def prior_costs(parameters: np.ndarray, trends: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """K x R"""
    return (precision * (parameters - trends)[:, :, 1:] ** 2).sum(2)


def learn_trends(fit: Fit, near: np.ndarray, precision: np.ndarray, known: np.ndarray) -> np.ndarray:
    """K x R x 4. `known` (K x R x 3) is how far the data, and not the prior, decide each parameter."""
    own = trend_spreads(fit.instrument) ** -2
    precision = precision.copy()
    for family in fit.families:  # they say where the family is, not the run
        precision[:, family] = 0
    votes = precision * (fit.parameters[:, :, 1:] - (1 - known) * fit.trends[:, :, 1:])
    trends = np.zeros(fit.trends.shape)
    trends[:, :, 1:] = near @ votes / (near @ (precision * known) + own)
    return trends


def learn_spreads(fit: Fit, known: np.ndarray) -> np.ndarray:
    """R x 3, by MacKay's update."""
    squares = ((fit.parameters - fit.trends)[:, :, 1:] ** 2).sum(0) + _PRIOR_WEIGHT * usual_spreads(
        fit.compounds.widths
    ) ** 2
    return np.where(fit.is_free[:, None], np.sqrt(squares / (known.sum(0) + _PRIOR_WEIGHT)), fit.compounds.spreads)
