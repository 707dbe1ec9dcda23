"""The kernels of the shape model against dense algebra and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from flexp2_cli.records.shapes import Shapes
from flexp2_cli.refine.curves import BELL, KNOTS, Band, evaluate, find_band, unit_profiles, with_knots
from flexp2_cli.refine.departures import depart, weigh_evidence
from flexp2_cli.refine.elimination import eliminate
from flexp2_cli.refine.nonnegative import solve_nonnegative
from flexp2_cli.refine.shape_priors import starting_variances
from flexp2_cli.refine.shape_system import System, build_system, no_unknowns, shared_unknowns
from flexp2_cli.refine.weights import Equations

SEEDS = st.integers(0, 2**16)
OFFSETS = np.array([0, 20, 45])
TIMES = np.concatenate([np.arange(20) * 0.5, np.arange(25) * 0.4])
PARTNERS = np.array([[1, 2, -1, -1], [0, -1, -1, -1], [-1, -1, -1, -1]])
EVERYWHERE = Band(
    np.tile(np.arange(3), (45, 1)), np.full(45, 3), np.ones((45, 3), bool), np.tile([0, KNOTS - 1], (3, 1))
)


def random_shapes(rng):
    widths = rng.uniform(0.3, 1.5, 3)
    curves = BELL * rng.uniform(0.9, 1.1, (3, KNOTS))
    is_peak = np.array([True, False, True])
    shapes = Shapes(is_peak, rng.uniform(3, 7, 3), widths, curves, *starting_variances(widths), widths / 10, widths)
    return shapes, rng.normal(0, 0.1, (2, 3, 4)) + np.array([2, 0, 0, 0])


def random_evidence(rng, shapes, parameters, band):
    roots, variances = rng.normal(size=(45, 3, 5)), rng.uniform(0.1, 1, (2, 3))
    grams = (roots @ roots.mT).reshape(45, 9).astype(np.float32)
    equations = Equations(grams, np.arange(9).reshape(3, 3), rng.normal(size=(45, 3)).astype(np.float32))
    curves, elution = evaluate(shapes, parameters, band, TIMES, OFFSETS), rng.uniform(0, 2, (45, 3))
    evidence = weigh_evidence(equations, elution, curves, band, shapes.is_peak, variances, OFFSETS)
    return equations, elution, variances, curves, evidence


def jacobian(shapes, parameters, band, unknowns):
    """N x B x unknowns, by central differences: each sample's parameters, the mixing, then the peaks' knots."""

    def values(change):
        own, shared = change[:24], np.append(change[24:], 0)
        moved = replace(shapes, curves=shapes.curves + shared[unknowns.knot_columns])
        profiles = band.unpacked(evaluate(moved, parameters + own.reshape(2, 3, 4), band, TIMES, OFFSETS).values)
        mixed = profiles + (profiles[:, PARTNERS] * shared[:12].reshape(3, 4) * (PARTNERS >= 0)).sum(2)
        return np.take_along_axis(mixed, band.members, 1)

    return np.stack([(values(step) - values(-step)) / 2e-6 for step in 1e-6 * np.eye(24 + unknowns.size)], axis=2)


@given(SEEDS)
def test_the_banded_equations_are_those_of_the_dense_jacobian(seed):
    rng = np.random.default_rng(seed)
    shapes, parameters = random_shapes(rng)
    band = find_band(shapes, parameters, TIMES, OFFSETS, 0.01)
    *_, curves, evidence = random_evidence(rng, shapes, parameters, band)
    unknowns, profiles = shared_unknowns(PARTNERS, band, shapes.is_peak), band.unpacked(curves.values)
    system = build_system(curves, evidence, band, unknowns, profiles, OFFSETS)
    slopes = jacobian(shapes, parameters, band, unknowns)
    matrix = np.einsum("tia,tij,tjb->ab", slopes, evidence.stiffness, slopes, optimize=True)
    right = np.einsum("tia,ti->a", slopes, evidence.pulls)
    for k, own in enumerate((slice(0, 12), slice(12, 24))):
        np.testing.assert_allclose(np.triu(system.own[k]), np.triu(matrix[own, own]), atol=1e-4)
        np.testing.assert_allclose(system.links[k], matrix[own, 24:], atol=1e-4)
        np.testing.assert_allclose(system.own_right[k], right[own], atol=1e-4)
    np.testing.assert_allclose(system.shared, matrix[24:, 24:], atol=1e-4)
    np.testing.assert_allclose(system.shared_right, right[24:], atol=1e-4)
    np.testing.assert_allclose(build_system(curves, evidence, band, no_unknowns(3), profiles, OFFSETS).own, system.own)


@given(SEEDS)
def test_elimination_gives_the_solution_of_the_whole_system(seed):
    rng = np.random.default_rng(seed)
    slopes, own = rng.normal(size=(60, 21)), (slice(0, 8), slice(8, 16))
    slopes[:30, own[1]] = slopes[30:, own[0]] = 0
    matrix, right = slopes.T @ slopes, rng.normal(size=21)
    blocks = [np.array([part(one) for one in own]) for part in (
        lambda one: np.triu(matrix[one, one]), lambda one: right[one], lambda one: matrix[one, 16:]
    )]  # fmt: skip
    found = eliminate(System(*blocks, matrix[16:, 16:], right[16:]))
    np.testing.assert_allclose(found.covariances[1], np.linalg.inv(matrix[own[1], own[1]]), atol=1e-9)
    np.testing.assert_allclose(
        np.linalg.solve(found.matrix, found.right), np.linalg.solve(matrix, right)[16:], atol=1e-5
    )


def test_equations_that_are_not_positive_definite_are_refused():
    with pytest.raises(np.linalg.LinAlgError):
        eliminate(System(-np.eye(4)[None], np.zeros((1, 4)), np.zeros((1, 4, 0)), np.zeros((0, 0)), np.zeros(0)))


@given(SEEDS)
def test_the_band_leaves_out_nothing_of_a_peak(seed):
    shapes, parameters = random_shapes(np.random.default_rng(seed))
    whole = evaluate(shapes, parameters, EVERYWHERE, TIMES, OFFSETS).slopes[:, :, 0]
    np.testing.assert_allclose(unit_profiles(shapes, parameters, TIMES, OFFSETS), whole, atol=1e-5)


@given(SEEDS)
def test_evidence_marginalises_the_departures(seed):
    rng = np.random.default_rng(seed)
    equations, elution, variances, curves, evidence = random_evidence(rng, *random_shapes(rng), EVERYWHERE)
    profiles = depart(curves.values, evidence, EVERYWHERE, variances, OFFSETS)[0]
    for t, gram in enumerate(equations.grams()):
        spread = variances[int(t >= 20)] * evidence.spreads[t]
        stiffness = np.linalg.inv(np.linalg.inv(gram) + np.diag(spread))
        pulls = stiffness @ (elution[t] + np.linalg.solve(gram, equations.pulls[t]) - curves.values[t])
        np.testing.assert_allclose(evidence.stiffness[t], stiffness, atol=2e-3 * np.abs(gram).max())
        np.testing.assert_allclose(evidence.pulls[t], pulls, atol=2e-3 * np.abs(pulls).max() + 1e-3)
        np.testing.assert_allclose(profiles[t], curves.values[t] + spread * pulls, atol=0.01)


def test_a_curve_keeps_its_form_with_fewer_knots():
    np.testing.assert_allclose(with_knots(with_knots(BELL[None], 22), KNOTS)[0], BELL, atol=0.005)


@given(SEEDS)
def test_nonnegative_rows_match_scipy(seed):
    rng = np.random.default_rng(seed)
    designs, targets = 100 * rng.normal(size=(4, 12, 3)), 100 * rng.normal(size=(4, 12))
    found = np.zeros((4, 3))
    solve_nonnegative(designs.mT @ designs, np.einsum("kij,ki->kj", designs, targets), found)
    np.testing.assert_allclose(found, [nnls(a, b)[0] for a, b in zip(designs, targets, strict=True)], atol=1e-3)
