"""The sparse and banded equations against dense algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import nnls

from flexp2_cli.refine.departures import scan_equations
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.signal import weigh
from flexp2_cli.refine.spectra import ion_equations
from flexp2_cli.refine.system import (
    Shared,
    build_system,
    factorise,
    marginal_variances,
    substitute_backwards,
    substitute_forwards,
)
from tests.refine.made_up_fits import SCANS, random_fit

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.integers(1, 7))
def test_nonnegative_least_squares_agrees_with_scipy_from_any_start(seed, size):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(0, 100, (30, size)), rng.normal(0, 100, 30)
    values = rng.normal(size=(1, size))
    solve_nonnegative((design.T @ design)[None], (target @ design)[None], values)
    np.testing.assert_allclose(values[0], nnls(design, target)[0], atol=1e-4)


@given(SEEDS)
def test_the_equations_of_the_spectra(seed):
    fit = random_fit(seed)
    weighed, profiles = weigh(fit), fit.band.dense(fit.elution)
    found = ion_equations(fit, weighed)
    np.testing.assert_allclose(found.grams, np.einsum("tc,rt,qt->crq", weighed.weights, profiles, profiles), rtol=1e-4)
    np.testing.assert_allclose(found.pulls, (profiles @ weighed.pulls).T, rtol=1e-3, atol=0.05)


def dense_equations(fit, weighed, variances):
    """Of the first run's parameters, with each scan's departures integrated out."""
    spectra, variances = fit.compounds.spectra.astype(float), fit.band.dense(variances)
    slopes = np.stack([fit.band.dense(column) for column in fit.curves.slopes.T], axis=2)
    matrix, right = 0, 0
    for t in range(SCANS):
        design = spectra.T @ block_diag(*slopes[:, t])
        precision = np.linalg.inv(np.diag(1 / weighed.weights[t]) + (spectra.T * variances[:, t]) @ spectra)
        matrix = matrix + design.T @ precision @ design
        right = right + design.T @ precision @ (weighed.pulls[t] / weighed.weights[t])
    return matrix, right


@given(SEEDS)
def test_a_runs_banded_step_and_variances(seed):
    fit = random_fit(seed, runs=1, rank=5)
    equations = scan_equations(fit, weighed := weigh(fit))
    matrix, right = dense_equations(fit, weighed, equations.variances)
    system, scales = build_system(fit, equations, Shared.none(fit.rank)), np.sqrt(np.diag(matrix))
    system.diagonal[:] *= 1.1  # in place of the priors
    covariance = np.linalg.inv(matrix + 0.1 * np.diag(scales**2))
    factorise(system.own, system.reach)
    substitute_forwards(system.own, system.reach, system.links)
    step = system.links[:, :, -1].copy()
    substitute_backwards(system.own, system.reach, step)
    np.testing.assert_allclose(scales * step[0], scales * (covariance @ right), atol=0.02, rtol=0.01)
    heights = np.tile(np.eye(4)[0], (1, fit.rank, 1))
    np.testing.assert_allclose(marginal_variances(system.own, system.reach, heights)[0], np.diag(covariance)[::4], 0.01)
