"""The kernels of the refinement against dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from flexp2_cli.parafac2.curves import KNOTS, evaluate, knot_positions
from flexp2_cli.parafac2.departures import weigh_evidence
from flexp2_cli.parafac2.readings import Readings, Weights, solve_nonnegative
from flexp2_cli.parafac2.shape_priors import starting_variances
from flexp2_cli.parafac2.shape_system import build_system
from flexp2_cli.records.shapes import Shapes

SEEDS = st.integers(0, 2**16)
OFFSETS = np.array([0, 20, 45])
TIMES = np.concatenate([np.arange(20) * 0.5, np.arange(25) * 0.4])


def random_shapes(rng):
    widths = rng.uniform(0.8, 1.5, 3)
    curves = np.exp(-(knot_positions() ** 2) / 2) * rng.uniform(0.9, 1.1, (3, KNOTS))
    is_peak = np.array([True, False, True])
    shapes = Shapes(is_peak, rng.uniform(4, 6, 3), widths, curves, *starting_variances(widths), widths / 10, widths)
    return shapes, rng.normal(0, 0.1, (2, 3, 4)) + np.array([2, 0, 0, 0])


def random_grams(rng, count):
    roots = rng.normal(size=(count, 3, 5))
    return roots @ roots.mT


def jacobian(shapes, parameters):
    """N x R x unknowns, by central differences: each sample's parameters, the mixing, then the peaks' knots."""

    def values(change):
        own, mixing, knots = np.split(change, [24, 33])
        curves = shapes.curves.copy()
        curves[shapes.is_peak] += knots.reshape(2, KNOTS)
        moved = evaluate(replace(shapes, curves=curves), parameters + own.reshape(2, 3, 4), TIMES, OFFSETS)
        return moved.values @ (np.eye(3) + mixing.reshape(3, 3)).T

    return np.stack([(values(step) - values(-step)) / 2e-6 for step in 1e-6 * np.eye(33 + 2 * KNOTS)], axis=2)


@given(SEEDS)
def test_the_equations_are_those_of_the_dense_jacobian(seed):
    rng = np.random.default_rng(seed)
    shapes, parameters = random_shapes(rng)
    curves = evaluate(shapes, parameters, TIMES, OFFSETS)
    evidence = weigh_evidence(
        random_grams(rng, 45), rng.normal(size=(45, 3)), curves.values, rng.uniform(0.1, 1, (45, 3))
    )
    system = build_system(curves, evidence, shapes.is_peak, OFFSETS, learn=True)
    slopes = jacobian(shapes, parameters)
    matrix = np.einsum("tia,tij,tjb->ab", slopes, evidence.stiffness, slopes, optimize=True)
    right = np.einsum("tia,ti->a", slopes, evidence.pulls)
    for k, own in enumerate((slice(0, 12), slice(12, 24))):
        np.testing.assert_allclose(system.own[k], matrix[own, own], atol=1e-5)
        np.testing.assert_allclose(system.links[k], matrix[own, 24:], atol=1e-5)
        np.testing.assert_allclose(system.own_right[k], right[own], atol=1e-5)
    np.testing.assert_allclose(system.shared, matrix[24:, 24:], atol=1e-5)
    np.testing.assert_allclose(system.shared_right, right[24:], atol=1e-5)
    np.testing.assert_allclose(build_system(curves, evidence, shapes.is_peak, OFFSETS, learn=False).own, system.own)


@given(SEEDS)
def test_evidence_marginalises_the_departures(seed):
    rng = np.random.default_rng(seed)
    grams, cross, values, variances = random_grams(rng, 6), *rng.uniform(0.1, 2, (3, 6, 3))
    evidence = weigh_evidence(grams, cross, values, variances)
    for t in range(6):
        stiffness = np.linalg.inv(np.linalg.inv(grams[t]) + np.diag(variances[t]))
        pulls = stiffness @ (np.linalg.solve(grams[t], cross[t]) - values[t])
        np.testing.assert_allclose(evidence.stiffness[t], stiffness, atol=1e-6)
        np.testing.assert_allclose(evidence.pulls[t], pulls, atol=1e-6)
        np.testing.assert_allclose(evidence.departures[t], variances[t] * pulls, atol=1e-6)


@given(SEEDS)
def test_nonnegative_rows_match_scipy(seed):
    rng = np.random.default_rng(seed)
    designs, targets = 100 * rng.normal(size=(4, 12, 3)), 100 * rng.normal(size=(4, 12))
    found = np.zeros((4, 3))
    solve_nonnegative(designs.mT @ designs, np.einsum("kij,ki->kj", designs, targets), found)
    np.testing.assert_allclose(found, [nnls(a, b)[0] for a, b in zip(designs, targets, strict=True)], atol=1e-3)


def test_weights_follow_the_noise_and_discount_outliers_saturation_and_lasting_misfit():
    rng = np.random.default_rng(0)
    spectra, elution = np.ones((4, 1)), np.full((45, 1), 100.0)
    counts = (100 + rng.normal(0, 3, (45, 4))).astype(np.float32)
    counts[5, 0] += 1000
    counts[:, 3] += 20
    usable = np.ones_like(counts)
    usable[7, 1] = 0
    readings = Readings(counts, usable, TIMES, OFFSETS, np.full(45, 9.0), np.full(45, 0.5))
    weights = Weights(readings)
    weights.update(spectra, elution)
    variances = readings.variances(np.full((45, 4), 100.0))
    expected = usable / np.maximum(variances, np.abs(counts - 100) * np.sqrt(variances) / 3)
    np.testing.assert_allclose(weights.values, expected, rtol=1e-4)
    assert weights.channel_variances[3] > 100 * weights.channel_variances[1:3].max()
