"""One start of flexible PARAFAC2, on the published coupling schedule or on ours."""

import numpy as np

from flexp2_cli.parafac2.data import Data, per_slice
from flexp2_cli.parafac2.factors import Factors, Guess
from flexp2_cli.parafac2.loop import Schedule, iterate
from flexp2_cli.parafac2.state import State, new_state, stacked
from flexp2_cli.records.settings import FitSettings

_TINY = 1e-30  # keeps mu_k positive for a blank sample
_FIRST_COUPLING = 0.05  # of the final one


def fit_published(data: Data, guess: Guess, settings: FitSettings) -> Factors:
    """Algorithm 1 to the letter: mu0 and mu1 by its equation 11, then growth by 1.02 up to 10."""
    state = new_state(data, guess)
    residual = data.scores.T - guess.elution(data.offsets) @ (data.basis @ guess.spectra).T
    misfit, size = (per_slice((values**2).sum(1), data.offsets) for values in (residual, guess.profiles))
    state.mu[:] = np.maximum(0.1 * misfit / np.maximum(size, _TINY), _TINY)
    schedule = Schedule(np.full(len(state.mu), 10.0), 1.02, True, 1000, False, False, False, settings.tolerance)
    costs = np.zeros(settings.max_iter)
    iterate(state, data, schedule, costs[:1])
    # A lone sample meets the coupling exactly, so the ratio needs a floor under its divisor.
    ratio = state.fit_errors / np.maximum(state.coupling_errors, 1e-12)
    state.mu[:] = np.maximum(10 ** (-settings.snr / 10) * ratio, _TINY)
    done, converged = iterate(state, data, schedule, costs[1:])
    return _factors(state, data, costs[: done + 1], converged)


def fit_flexible(data: Data, guess: Guess, settings: FitSettings, warm: bool = False) -> Factors:
    """mu_k stops at a share of the slice's energy, where the data still move B_k; B_k has unit columns."""
    state = new_state(data, guess)
    schedule = _flexible_schedule(data, settings)
    state.mu[:] = schedule.ceiling * (1 if warm else _FIRST_COUPLING)
    costs = np.zeros(settings.max_iter)
    done, converged = iterate(state, data, schedule, costs)
    return _factors(state, data, costs[:done], converged)


def resume_flexible(data: Data, factors: Factors, settings: FitSettings, iterations: int) -> Factors:
    """Go on with a fit, on the same data or on a less compressed form of it."""
    state = new_state(data, factors)
    state.shared[:] = factors.shared.T
    state.mu[:] = factors.mu
    costs = np.zeros(iterations)
    done, converged = iterate(state, data, _flexible_schedule(data, settings), costs)
    return _factors(state, data, np.concatenate([factors.costs, costs[:done]]), converged)


def _flexible_schedule(data: Data, settings: FitSettings) -> Schedule:
    ceiling = np.maximum(settings.coupling * data.energies, _TINY)
    return Schedule(ceiling, 1.3, False, 2, True, bool(settings.unimodal), True, settings.tolerance)


def _factors(state: State, data: Data, costs: np.ndarray, converged: bool) -> Factors:
    return Factors(
        spectra=state.spectra.T.copy(),
        profiles=stacked(state.profiles, data),
        amounts=state.amounts.copy(),
        rotations=stacked(state.rotations, data),
        shared=state.shared.T.copy(),
        mu=state.mu,
        costs=costs,
        fit_error=float(state.fit_errors.sum()),
        converged=converged,
    )
