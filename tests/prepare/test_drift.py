import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.prepare.drift import estimate_drift, find_landmarks
from flexp2_cli.records.survey import IonPeaks

WIDTH = 0.8
RNG = np.random.default_rng(0)
TIMES = np.repeat(np.sort(RNG.uniform(300, 1500, 60)), 6)
MZ = RNG.integers(40, 90, len(TIMES)).astype(float)
HEIGHTS = RNG.lognormal(9, 1.5, len(TIMES))


def run(offsets=0.0, kept=slice(None), scale=1.0):
    times, heights = (TIMES + offsets)[kept], scale * HEIGHTS[kept]
    flanks = np.full(len(times), 3 * WIDTH)
    return IonPeaks(times, MZ[kept], heights, 10 + np.sqrt(heights), flanks, flanks, WIDTH)


LANDMARKS = find_landmarks([run()] * 3, max_drift=30)


@given(st.floats(-20, 20), st.floats(-8, 8), st.floats(0.05, 20), st.integers(0, 99))
def test_a_curved_drift_is_recovered_though_compounds_are_missing(shift, bow, scale, seed):
    offsets = shift + bow * np.sin((TIMES - 300) / 400)
    kept = np.repeat(np.random.default_rng(seed).random(60) > 0.3, 6)
    drift = estimate_drift(run(offsets, kept, scale), LANDMARKS)
    errors = np.abs(drift.align(TIMES + offsets) - TIMES)[kept]
    assert np.median(errors) < WIDTH / 4
    assert errors.max() < 2 * WIDTH  # at the ends of the run, where the drift is held level


def test_the_common_axis_is_that_of_the_median_run():
    runs = [run(shift) for shift in (12.0, -3.0, 1.0, 0.0, 5.0)]
    landmarks = find_landmarks(runs, max_drift=30)
    assert [estimate_drift(one, landmarks).at(900.0) for one in runs] == pytest.approx([11, -4, 0, -1, 4], abs=0.05)


def test_one_wandering_compound_does_not_move_its_neighbours():
    wanders = TIMES == TIMES[180]  # noqa: SIM300
    assert np.abs(estimate_drift(run(6.0 * wanders), LANDMARKS).at(TIMES[~wanders])).max() < WIDTH


def test_a_blank_stays_where_it_is():
    drift = estimate_drift(run(kept=slice(0)), LANDMARKS)
    assert drift.matched == 0
    assert not drift.offsets.any()


def test_a_run_beyond_the_search_matches_few_landmarks():
    assert estimate_drift(run(70.0), LANDMARKS).matched < 0.3 < 0.95 < estimate_drift(run(7.0), LANDMARKS).matched


def test_a_limit_of_zero_moves_nothing():
    assert not estimate_drift(run(0.5), find_landmarks([run()], max_drift=0)).offsets.any()
