"""The kernels of the peak shapes against their plain formulas."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import isotonic_regression

from flexp2_cli.refine.curves import evaluate
from flexp2_cli.refine.departures import with_one_top
from flexp2_cli.refine.shape import SIDE, USUAL_FLANKS, flanks_through, outline
from tests.refine.made_up_fits import plain_profiles, random_fit

SEEDS = st.integers(0, 1000)
STEP = 1e-6


@given(SEEDS)
def test_the_profiles_follow_their_formula_and_are_zero_elsewhere(seed):
    fit = random_fit(seed, rank=2)
    np.testing.assert_allclose(fit.band.dense(fit.elution), plain_profiles(fit), atol=1e-3)


@given(SEEDS, st.integers(0, 3))
def test_the_slopes_are_the_derivatives_by_a_runs_parameters(seed, which):
    fit = random_fit(seed)
    moved = evaluate(fit.compounds, fit.parameters + STEP * np.eye(4)[which], fit.band, fit.readings)
    np.testing.assert_allclose((moved.values - fit.curves.values) / STEP, fit.curves.slopes[:, which], atol=0.02)


@given(SEEDS, st.integers(0, 2 * SIDE - 1))
def test_the_flank_slopes_are_the_derivatives_by_the_flanks(seed, which):
    fit, (side, knot) = random_fit(seed), divmod(which, SIDE)
    compounds = replace(fit.compounds, flanks=fit.compounds.flanks + STEP * np.eye(2 * SIDE)[which])
    changes = evaluate(compounds, fit.parameters, fit.band, fit.readings).values - fit.curves.values
    np.testing.assert_allclose(changes / STEP, fit.curves.flank_slopes[:, knot] * (fit.curves.sides == side), atol=0.02)


@given(arrays(float, (1, 2 * SIDE), elements=st.floats(-4, 1.5)))
def test_a_shape_has_one_top_whatever_its_flanks(flanks):
    u, (values,) = outline(flanks, np.full((1, 2), 50.0))
    assert (np.diff(values[u <= 0]) >= 0).all() and (np.diff(values[u >= 0]) <= 0).all()


def test_a_long_tail_is_read_off_a_profile():
    flanks, ends = (USUAL_FLANKS - 0.8 * (np.arange(2 * SIDE) > SIDE))[None], np.full((1, 2), 50.0)
    u, (values,) = outline(flanks, ends)
    np.testing.assert_allclose(outline(flanks_through(u, values, 0.005)[None], ends)[1][0], values, atol=0.02)


@given(arrays(float, st.integers(1, 20), elements=st.floats(-1, 9)))
def test_one_top_is_the_isotonic_regression_of_each_side(values):
    top = values.argmax()
    sides = isotonic_regression(values[:top]).x if top else [], isotonic_regression(values[top:], increasing=False).x
    found = with_one_top(values, np.array([0]), np.array([len(values)]))
    np.testing.assert_allclose(found, np.maximum(np.concatenate(sides), 0), atol=1e-9)
