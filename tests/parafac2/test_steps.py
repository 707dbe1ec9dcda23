"""Each compiled step against the plain reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from flexp2_cli.parafac2.coupling_steps import update_rotations, update_shared_profiles
from flexp2_cli.parafac2.data import stack
from flexp2_cli.parafac2.factor_steps import refresh_profile_grams, update_amounts, update_profiles, update_spectra
from flexp2_cli.parafac2.flexible import fit_published
from flexp2_cli.parafac2.loop import Schedule, iterate
from flexp2_cli.parafac2.starts import random_start
from flexp2_cli.parafac2.state import new_state, stacked
from flexp2_cli.parafac2.unimodal import make_unimodal
from flexp2_cli.records.settings import FitSettings
from tests.parafac2 import reference

SEEDS = st.integers(0, 2**16)
SWEEPS = 5000


class Case:
    """Slices of unequal length, and a solver state at a random guess."""

    def __init__(self, seed, rank=3):
        rng = np.random.default_rng(seed)
        spectra = rng.random((9, rank)) ** 3
        raw = [rng.random((scans, rank)) ** 3 @ spectra.T + rng.normal(0, 0.01, (scans, 9)) for scans in (7, 12, 9, 20)]
        self.data, norm = stack(raw)
        self.slices = [one / norm for one in raw]
        self.guess = random_start(self.data, rank, rng)
        self.state = new_state(self.data, self.guess)
        self.state.mu[:] = rng.uniform(0.01, 1, 4)

    def each(self, values):
        return np.split(stacked(values, self.data), self.data.offsets[1:-1])

    def errors(self):
        state = self.state
        factors = (state.spectra.T, self.each(state.profiles), state.amounts, self.each(state.rotations))
        return reference.errors(self.slices, *factors, state.shared.T)


@given(SEEDS, st.integers(1, 5))
def test_rotations_are_the_polar_factors(seed, rank):
    case = Case(seed, rank)
    update_rotations(case.state, case.data)
    for profiles, found in zip(case.each(case.state.profiles), case.each(case.state.rotations), strict=True):
        np.testing.assert_allclose(found, reference.rotation(profiles, case.state.shared.T), atol=1e-6)


@pytest.mark.parametrize("fault", ["empty column", "equal columns", "empty slice"])
def test_rotations_stay_orthonormal_and_optimal_for_singular_profiles(fault):
    case = Case(0)
    profiles = case.state.profiles[0]
    profiles[1] = profiles[0] if fault == "equal columns" else 0
    profiles *= fault != "empty slice"
    refresh_profile_grams(case.state)
    update_rotations(case.state, case.data)
    found, product = case.each(case.state.rotations)[0], case.each(case.state.profiles)[0] @ case.state.shared
    np.testing.assert_allclose(found.T @ found, np.eye(3), atol=1e-9)
    assert np.trace(found.T @ product) == pytest.approx(np.linalg.norm(product, "nuc"), abs=1e-7)


@given(SEEDS)
def test_shared_profiles_are_the_normalised_weighted_mean(seed):
    case = Case(seed)
    update_rotations(case.state, case.data)
    update_shared_profiles(case.state)
    expected = reference.shared_profiles(case.each(case.state.profiles), case.each(case.state.rotations), case.state.mu)
    np.testing.assert_allclose(case.state.shared.T, expected, atol=1e-7)


@given(SEEDS)
def test_spectra_solve_nonnegative_least_squares(seed):
    case = Case(seed)
    spectra, amounts = reference.spectra(case.slices, case.each(case.state.profiles), case.state.amounts.copy())
    update_spectra(case.state, case.data, SWEEPS)
    np.testing.assert_allclose(case.state.spectra.T, spectra, atol=2e-3)
    np.testing.assert_allclose(case.state.amounts, amounts, atol=2e-3)


@given(SEEDS)
def test_profiles_and_amounts_solve_nonnegative_least_squares(seed):
    case = Case(seed)
    state = case.state
    update_rotations(state, case.data)
    update_profiles(state, case.data, SWEEPS, False, False)
    for k, (found, rotation) in enumerate(zip(case.each(state.profiles), case.each(state.rotations), strict=True)):
        target = rotation @ state.shared.T
        expected = reference.profile(case.slices[k], state.spectra.T, state.amounts[k], target, state.mu[k])
        np.testing.assert_allclose(found, expected, atol=1e-3)
    update_amounts(state, case.data, SWEEPS)
    for one, profiles, found in zip(case.slices, case.each(state.profiles), state.amounts, strict=True):
        np.testing.assert_allclose(found, reference.amount(one, state.spectra.T, profiles), atol=1e-5)
    np.testing.assert_allclose([state.fit_errors, state.coupling_errors], case.errors(), atol=1e-10)


@given(SEEDS, st.integers(1, 6), st.booleans(), st.booleans(), st.sampled_from([1e-4, 1e-2, 10.0]))
def test_cost_never_rises_at_fixed_mu(seed, rank, flexible, unimodal, mu):
    case = Case(seed, rank)
    case.state.mu[:] = mu
    costs = np.zeros(60)
    schedule = Schedule(case.state.mu.copy(), 1.02, False, 2, flexible, flexible and unimodal, flexible, 0.0)
    done, _ = iterate(case.state, case.data, schedule, costs)
    assert np.all(np.diff(costs[:done]) <= 1e-9 * max(mu, 1))
    fit, coupling = case.errors()
    assert costs[done - 1] == pytest.approx(fit.sum() + mu * coupling.sum(), abs=1e-9)


@pytest.mark.parametrize("snr", [10, 25])
def test_published_method_follows_algorithm_1(snr):
    case = Case(3)
    start = case.guess.spectra, case.each(case.state.profiles), case.guess.amounts, case.state.shared.T
    spectra, mu, costs = reference.published(case.slices, *start, snr, iterations=25)
    found = fit_published(case.data, case.guess, FitSettings(method="published", snr=snr, max_iter=25, tol=0))
    np.testing.assert_allclose(found.costs, costs, rtol=0.02)
    np.testing.assert_allclose(found.mu, mu, rtol=0.02)
    np.testing.assert_allclose(found.spectra, spectra, atol=0.01)


def test_published_mu_stops_at_its_first_value_above_ten():
    case = Case(3)
    found = fit_published(case.data, case.guess, FitSettings(method="published", max_iter=1000, tol=0))
    assert np.all((found.mu >= 10) & (found.mu <= 10.2))


@given(st.lists(st.floats(-5, 10), min_size=1, max_size=15))
def test_unimodal_fit_is_the_best_of_all_splits(values):
    values = np.array(values)

    def rising(part):
        return np.maximum(isotonic_regression(part).x, 0) if len(part) else part

    splits = [np.append(rising(values[:i]), rising(values[i:][::-1])[::-1]) for i in range(len(values) + 1)]
    found = values.copy()
    make_unimodal(found)
    assert ((found - values) ** 2).sum() == pytest.approx(min(((fit - values) ** 2).sum() for fit in splits), abs=1e-9)
    top = found.argmax()
    assert np.all(np.diff(found[: top + 1]) >= -1e-12) and np.all(np.diff(found[top:]) <= 1e-12) and found.min() >= 0
