"""The test and the search, on fits whose parameters are the true ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.refine.signal import fitted_counts
from flexp2_cli.resolve.evidence import judge
from flexp2_cli.resolve.pruning import failing
from flexp2_cli.resolve.search import search
from flexp2_cli.tuning import ENOUGH
from tests.refine.made_up_fits import CHANNELS, SCANS, blank_fit

RUNS, BACKGROUND = 6, 100.0
FIRST, SECOND = np.zeros((2, CHANNELS))
FIRST[[2, 5, 9, 14]], SECOND[[5, 20, 23, 27]] = (1, 0.6, 0.4, 0.2), (0.3, 1, 0.7, 0.5)


def true_fit(spectra, times, heights, widths=3.0):
    fit, parameters = blank_fit(np.full((RUNS, SCANS, CHANNELS), BACKGROUND)), np.zeros((RUNS, len(times), 4))
    parameters[:, :, 0] = heights
    compounds = new_compounds(np.array(spectra), np.array(times), np.full(len(times), widths))
    fit = fit.plus(compounds, True, parameters, np.zeros_like(parameters))
    return replace(fit, readings=fit.readings._replace(counts=fitted_counts(fit)))


def amounts(seed):
    return np.random.default_rng(seed).lognormal(0, 0.5, (RUNS, 2))


@given(st.integers(0, 99), st.floats(0, 4))
def test_a_minor_with_ions_of_its_own_passes_at_any_distance(seed, gap):
    verdicts = judge(true_fit([FIRST, SECOND], [40, 40.01 + gap], amounts(seed) * [1e5, 2e3]))
    assert verdicts.evidence.min() > ENOUGH


@given(st.integers(0, 99), st.floats(0, 2))
def test_the_smaller_half_of_a_compound_fails_and_goes_to_the_larger(seed, gap):
    fit = true_fit([FIRST, FIRST], [40, 40.01 + gap], amounts(seed) * [1e5, 5e3])
    verdicts = judge(fit)
    assert failing(fit, verdicts, ENOUGH) == [1]
    assert verdicts.absorbed[1, 0] == pytest.approx(1, abs=0.05)


def test_evidence_rises_from_nothing_with_the_height():
    evidence = [judge(true_fit([FIRST], [40], height)).evidence.item() for height in (1, 30, 100, 1000)]
    assert evidence[0] == 0 and evidence[-1] > ENOUGH and (np.diff(evidence) > 0).all()


@given(st.floats(30, 60), st.floats(2, 8))
def test_the_search_finds_a_missing_compound_of_any_width_and_nothing_in_a_whole_fit(time, width):
    fit = true_fit([SECOND], [time], 2e3, width)
    best = next(search(fit.only(np.zeros(0, int)), ENOUGH))
    assert abs(best.time - time) < best.width and 1 / 3 < best.width / width < 3
    assert np.array_equal(best.spectrum > 0, SECOND > 0)
    assert not list(search(fit, ENOUGH))
