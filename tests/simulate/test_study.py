import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

CLEAN = {"noise": 0, "shot_noise": 0, "threshold": 0, "baseline": 0, "height": 1e7}


def simulate(spectra=None, **settings):
    return simulate_study(SimulationSettings(**settings), spectra)


def test_a_seed_fixes_the_study():
    assert np.array_equal(simulate(seed=1).counts, simulate(seed=1).counts)
    assert not np.allclose(simulate(seed=1).areas, simulate(seed=2).areas)


@given(st.integers(0, 999), st.floats(0, 2), st.floats(0, 4), st.floats(-1, 1))
def test_the_true_areas_are_what_the_runs_hold(seed, tailing, overload, skew):
    study = simulate(seed=seed, samples=3, tailing=tailing, overload=overload, skew=skew, **CLEAN)
    amounts = np.linalg.lstsq(study.spectra, 0.3 * study.counts.sum(axis=1).T)[0].T
    np.testing.assert_allclose(amounts * study.spectra.sum(axis=0), study.areas, rtol=0.01)


def test_resolution_size_ratio_and_likeness_are_as_asked():
    study = simulate(resolution=0.4, size_ratio=50, likeness=0.95, variation=0, jitter=0, **CLEAN)
    np.testing.assert_allclose(60 * np.diff(study.apex_times), 0.4 * 4 * 3 * 0.3)
    assert study.areas.max() / study.areas.min() == pytest.approx(50)
    np.testing.assert_allclose(np.diag(study.spectra.T @ study.spectra, 1), 0.95)


def test_neighbours_may_have_one_spectrum():
    for seed in range(8):
        spectra = simulate(likeness=1.0, seed=seed).spectra
        np.testing.assert_allclose(spectra.T @ spectra, 1)


def test_the_apex_is_where_the_signal_peaks():
    study = simulate(compounds=1, tailing=1, overload=2, **CLEAN)
    tallest = np.take_along_axis(study.times, study.counts.sum(axis=2).argmax(axis=1)[:, None], 1)
    np.testing.assert_allclose(tallest, 60 * study.apex_times, atol=0.2)


def test_an_ion_that_is_read_later_seems_to_elute_earlier():
    study = simulate(np.ones((166, 1)), skew=0.8, **CLEAN)
    lowest, highest = (np.average(study.times[0], weights=study.counts[0, :, ion]) for ion in (0, -1))
    assert lowest - highest == pytest.approx(0.8 * 0.3, rel=0.01)


def test_overload_delays_the_apex_of_larger_amounts():
    study = simulate(compounds=1, overload=3, drift=0, jitter=0)
    assert np.corrcoef(study.areas[:, 0], study.apex_times[:, 0])[0, 1] > 0.95


def test_every_compound_stays_in_two_samples():
    assert np.count_nonzero(simulate(absent_share=1).areas, axis=0).tolist() == [2, 2, 2]
    assert np.mean(simulate(samples=100, absent_share=0.3).areas == 0) == pytest.approx(0.3, abs=0.08)


def test_saturated_points_are_flat_and_marked():
    study = simulate(saturation=0.5)
    assert study.counts.max() == pytest.approx(0.5 * simulate().counts.max(), rel=0.02)
    assert sum(mask.sum() for mask in study.slices().saturated) == np.sum(study.counts == study.counts.max()) > 1


def test_a_whole_run_has_an_interval_around_each_cluster():
    study = simulate(compounds=20, cluster_size=3)
    start, end = study.intervals[study.clusters].T
    assert np.all((start < study.apex_times) & (study.apex_times < end))
    assert np.bincount(study.clusters).max() == 3
    assert study.rank(0) == 4


def test_impossible_requests_get_a_message():
    with pytest.raises(Flexp2Error, match="166 values"):
        simulate(np.ones((10, 2)))
    with pytest.raises(Flexp2Error, match="fewer samples"):
        simulate(samples=2000, compounds=500)
