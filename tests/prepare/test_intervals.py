import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.prepare.intervals import Elutions, find_elutions, propose_intervals
from flexp2_cli.records.survey import Drift, IonPeaks

WIDTH = 0.8


def run(times, strength=100.0):
    times = np.array(times, float)
    ones = np.ones(len(times))
    return IonPeaks(times, 50 * ones, 1e4 * ones, strength * ones, 3 * WIDTH * ones, 4 * WIDTH * ones, WIDTH)


def drift(offset=0.0):
    return Drift(np.zeros(1), np.array([offset]), 1.0)


def elutions(times):
    times = np.sort(times)
    return Elutions(times, times - 3 * WIDTH, times + 4 * WIDTH, np.full(len(times), 100.0))


def test_a_compound_is_found_once_however_the_runs_drift():
    offsets = [-9.0, 0.0, 4.0, 11.0]
    found = find_elutions([run([400 + by, 404 + by]) for by in offsets], list(map(drift, offsets)), WIDTH, 20)
    assert found.times == pytest.approx([400, 404])


def test_a_clear_compound_of_one_run_counts_but_a_faint_one_must_recur():
    runs = [run([400]), run([500], strength=12)] + [run([600], strength=12)] * 18
    assert find_elutions(runs, [drift()] * 20, WIDTH, 20).times == pytest.approx([400, 600])


@given(st.lists(st.floats(310, 500), min_size=1, max_size=60))
def test_every_compound_lies_whole_in_some_interval(times):
    found = elutions(times)
    intervals = propose_intervals(found, WIDTH, (300, 510))
    for start, end in zip(found.starts, found.ends, strict=True):
        assert any(60 * row.start <= start and end <= 60 * row.end for row in intervals)


def test_a_long_chain_is_cut_into_small_overlapping_intervals():
    found = elutions(320 + 4 * WIDTH * np.arange(40))
    intervals = propose_intervals(found, WIDTH, (300, 510))
    assert max(np.sum((found.times > 60 * row.start) & (found.times < 60 * row.end)) for row in intervals) <= 7
    assert intervals[0].end > intervals[1].start


def test_intervals_stay_within_the_span():
    (only,) = propose_intervals(elutions([290, 300.5, 303]), WIDTH, (300.01, 304))
    assert 300.01 <= 60 * only.start < 60 * only.end <= 304
