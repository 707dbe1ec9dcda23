"""The test of one peak against two, on profiles that are drawn to order."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.records.blend import Profiles, Suspect
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.resolve.blend import _evaluate, placed
from flexp2_cli.resolve.isomers import forced_parts, resolve_suspect
from flexp2_cli.simulate.peaks import peak_shape

TIMES, RUNS = np.arange(-6, 10, 0.35), 16


def drawn(apex, overload=0.0):
    return np.interp(TIMES - apex, *peak_shape(0.5, overload), 0, 0)


def suspect_of(profiles, noise=0.003):
    """As one compound, with the time and the width that learning would give it."""
    loads, values = profiles.sum(1), profiles / profiles.max(1, keepdims=True)
    values = values + np.random.default_rng(1).normal(0, noise, values.shape)
    apexes, width = (values**4 @ TIMES) / (values**4).sum(1), float(np.median(values.sum(1)) * 0.35 / 2.6)
    known = np.zeros((RUNS, 3)), np.tile([0.05**2, 0.02**2, 0.01**2], (RUNS, 1)), np.array([0.08, 0.04, 0.03]), 1.1
    data = Profiles(np.tile(TIMES, (RUNS, 1)), values, np.full(values.shape, noise), loads, *known)
    members = replace(new_compounds(np.ones((1, 2)), apexes.mean(keepdims=True), np.array([width])), tallest=np.ones(1))
    parameters = np.column_stack([np.ones(RUNS), apexes - apexes.mean(), np.zeros((RUNS, 2))])
    return Suspect(np.zeros(1, int), members, data, parameters[:, None])


def pair(gap, seed=0):
    amounts = np.random.default_rng(seed).lognormal(0, 0.5, (RUNS, 2))
    return amounts @ [drawn(0), drawn(gap)]


@pytest.mark.parametrize("gap", [1.8, 2.5, 4])
def test_two_steady_peaks_are_found_at_their_distance(gap):
    found = resolve_suspect(suspect_of(pair(gap)))
    assert np.diff(found.times) == pytest.approx([gap], abs=0.1)


def test_two_that_cannot_be_told_apart_are_called_probably_two():
    found = resolve_suspect(suspect_of(pair(1.8), noise=0.04))
    assert len(found) == 1 and found.pair_evidence[0] > 0


@pytest.mark.parametrize(("overload", "wandering"), [(0, 0), (0, 0.6), (2, 0), (8, 0), (8, 0.3)])
def test_one_peak_stays_one_however_it_moves(overload, wandering):
    loads, apexes = np.geomspace(0.03, 1, RUNS), np.random.default_rng(0).normal(0, wandering, RUNS)
    profiles = np.array([load * drawn(apex, overload * load) for load, apex in zip(loads, apexes, strict=True)])
    found = resolve_suspect(suspect_of(profiles))
    assert len(found) == 1 and not found.pair_evidence.any()


def test_a_split_on_a_persons_word_needs_something_to_split():
    assert forced_parts(suspect_of(np.outer(np.arange(1, RUNS + 1), drawn(0))), 2, None) is None
    assert len(forced_parts(suspect_of(np.tile(drawn(0) + drawn(2), (RUNS, 1))), 2, None)) == 2


@given(st.integers(0, 99))
def test_the_slopes_are_those_of_the_values(seed):
    profiles, rng = suspect_of(pair(2)).profiles, np.random.default_rng(seed)
    blend = placed(profiles, np.array([0.0, 2.0]), 1.0)
    own, times, width, flanks = (1e-6 * rng.normal(size=shape) for shape in (blend.parameters.shape, 2, 1, (1, 16)))
    moved = blend._replace(
        parameters=blend.parameters + own,
        times=blend.times + times,
        width=np.exp(width[0]),
        flanks=blend.flanks + flanks,
    )
    values, by_own, by_shared = _evaluate(profiles, blend)
    expected = (by_own @ own.reshape(RUNS, -1, 1))[:, :, 0] + by_shared @ np.r_[times, width, flanks[0]]
    np.testing.assert_allclose(_evaluate(profiles, moved)[0] - values, expected, atol=1e-9)
