"""Which runs a window is learnt from, and which windows are learnt at once."""

from itertools import permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.choice import choose_runs
from flexp2_cli.study.run.schedule import Window, core_of, waves

SPANS = st.lists(st.tuples(st.integers(0, 300), st.integers(1, 30)), min_size=1, max_size=12, unique=True)


@given(st.integers(0, 399))
def test_the_one_run_with_an_ion_of_its_own_is_chosen(rare):
    strengths = np.random.default_rng(rare).uniform(500, 1000, (400, 1)) * np.append(np.ones(8), 0)
    strengths[rare, -1] = 20
    chosen = choose_runs(strengths, wanted=[7], count=4)
    assert len(set(chosen)) == 4 and {rare, 7} <= set(chosen)


@given(SPANS)
def test_no_window_of_a_wave_sees_what_another_may_change(spans):
    windows = [Window(Interval(0, 1), (at, at + length), (at - 9, at + length + 9)) for at, length in spans]
    found = waves(windows)
    assert sorted(one.core for wave in found for one in wave) == sorted(one.core for one in windows)
    for one, other in (pair for wave in found for pair in permutations(wave, 2)):
        assert one.span[1] <= other.core[0] or other.core[1] <= one.span[0]


@given(SPANS)
def test_every_time_in_an_interval_lies_in_some_core(spans):
    intervals = [Interval(at / 60, (at + length) / 60) for at, length in spans]
    cores = np.array([core_of(one, intervals, width=1.0) for one in intervals])
    times = np.concatenate([np.linspace(at, at + length, 40) for at, length in spans])[:, None]
    assert ((times >= cores[:, 0]) & (times <= cores[:, 1])).any(1).all()
