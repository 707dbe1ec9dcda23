"""Algorithm 1 of Cohen and Bro (2018), compiled."""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import inlined, kernel, step
from flexp2_cli.parafac2.coupling_steps import update_rotations, update_shared_profiles
from flexp2_cli.parafac2.data import Data
from flexp2_cli.parafac2.factor_steps import refresh_profile_grams, update_amounts, update_profiles, update_spectra
from flexp2_cli.parafac2.linalg import copy_into, dot
from flexp2_cli.parafac2.state import State

_ROUNDING = 1e-15  # the cost is a difference of numbers near 1


class Schedule(NamedTuple):
    ceiling: np.ndarray  # K: mu_k grows until it gets here
    growth: float
    overshoot: bool  # the published rule lets the last step pass the ceiling
    sweeps: int  # at most, in each nonnegative step
    unit_profiles: bool
    unimodal: bool
    momentum: bool
    tol: float


@inlined
def tighten_coupling(state: State, schedule: Schedule) -> bool:
    """Raise each mu_k that is below its ceiling, and say whether any was."""
    raised = False
    for k in range(len(state.mu)):
        if state.mu[k] < schedule.ceiling[k]:
            raised = True
            state.mu[k] *= schedule.growth
            if not schedule.overshoot:
                state.mu[k] = min(state.mu[k], schedule.ceiling[k])
    return raised


@step
def _cost(state: State) -> float:
    total = dot(state.mu, state.coupling_errors)
    for error in state.fit_errors:
        total += error
    return total


@inlined
def _extrapolate(state: State, accepted: np.ndarray, momentum: float) -> None:
    """Accept the current point, and go on beyond it in the direction of the last step."""
    point, nonnegative = state.point, len(state.point) - state.shared.size
    for i in range(len(point)):
        ahead = point[i] + momentum * (point[i] - accepted[i])
        accepted[i] = point[i]
        point[i] = 0.0 if ahead < 0 and i < nonnegative else ahead
    refresh_profile_grams(state)


@kernel
def iterate(state: State, data: Data, schedule: Schedule, costs: np.ndarray) -> tuple[int, bool]:
    """Run at most `len(costs)` iterations. Returns how many were run, and whether they converged.

    With momentum (Ang and Gillis, 2019), an iteration that raises the cost is taken back and done again without it.
    """
    accepted = np.zeros(len(state.point))
    done, streak, calm = 0, 0, 0
    while done < len(costs):
        raised = tighten_coupling(state, schedule)
        before = _cost(state)
        if schedule.momentum and done:
            _extrapolate(state, accepted, max(streak - 1, 0) / (streak + 2.0))
        for retry in range(2):
            update_rotations(state, data)  # P_k
            update_shared_profiles(state)  # B*
            update_spectra(state, data, schedule.sweeps)  # A
            update_profiles(state, data, schedule.sweeps, schedule.unit_profiles, schedule.unimodal)  # B_k
            update_amounts(state, data, 3 * schedule.sweeps)  # D_k
            if retry or not schedule.momentum or streak < 2 or _cost(state) <= before:
                break
            copy_into(state.point, accepted)
            refresh_profile_grams(state)
            streak = 0
        costs[done] = _cost(state)
        calm = calm + 1 if not raised and abs(before - costs[done]) <= schedule.tol * before + _ROUNDING else 0
        done, streak = done + 1, streak + 1
        if calm >= (5 if schedule.momentum else 1):
            return done, True
    return done, False
