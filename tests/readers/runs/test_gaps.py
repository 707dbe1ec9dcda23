import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.readers.runs.gaps import detector_off, find_gaps
from tests.readers.runs.run_files import Grid, andi_of, read, wide_rows, write_andi, write_table

THRESHOLD = 150


def totals(background, seed=0, sigma=4.0, height=1e5):
    rng, scans = np.random.default_rng(seed), np.arange(600)
    peaks = sum(height * np.exp(-0.5 * ((scans - centre) / sigma) ** 2) for centre in (100, 250, 290, 500))
    level = np.outer(peaks, [1, 0.8, 0.3]) + background
    counts = rng.normal(level, 15 + np.sqrt(level))
    return (counts * (counts > THRESHOLD)).sum(1)


@given(st.integers(0, 999), st.sampled_from([0, 100, 130, 160]), st.floats(1, 25), st.sampled_from([400, 1e4, 1e7]))
def test_scans_that_a_threshold_emptied_are_measurements(seed, background, sigma, height):
    assert not detector_off(totals(background, seed, sigma, height), THRESHOLD).any()


@given(st.integers(0, 590), st.integers(6, 200))
def test_a_background_that_vanishes_shows_the_detector_off(first, length):
    found, off = totals(220), np.zeros(600, bool)
    off[first : first + length] = True
    assert np.array_equal(detector_off(found * ~off, THRESHOLD), off)


@pytest.mark.parametrize("scans", [slice(100, 101), slice(98, 103), slice(102, 160)])
def test_a_peak_that_breaks_off_shows_it_without_any_background(scans):
    found = totals(0)
    found[scans] = 0
    assert detector_off(found, THRESHOLD)[scans].all()


@pytest.mark.parametrize("length", [1, 3, 5])
def test_a_thin_background_may_dip_just_before_a_sudden_signal(length):
    found = np.concatenate([np.full(300, 1.2 * THRESHOLD), 2e4 * 0.95 ** np.arange(300) + 1.2 * THRESHOLD])
    found[300 - length : 300] = 0
    assert not detector_off(found, THRESHOLD).any()


@pytest.mark.parametrize(("length", "is_off"), [(4, False), (12, False), (20, False), (80, True)])
def test_a_thin_background_must_vanish_for_long_to_show_the_detector_off(length, is_off):
    found = THRESHOLD * np.random.default_rng(0).uniform(1, 1.4, 2000)
    found[900 : 900 + length] = 0
    assert detector_off(found, THRESHOLD).sum() == is_off * length


@pytest.mark.parametrize("sample", ["reaction/R03.D", "reaction/R06.D", "wine/20140228_18_clos_alpha_coin_no7.CDF"])
def test_a_real_run_has_no_gaps_under_a_higher_threshold(real_data, sample):
    run = read(real_data / sample)
    kept = run.intensities * ((run.intensities >= 220) & (run.masses > 49.5))
    scans = np.repeat(np.arange(len(run.times)), np.diff(run.offsets))
    assert not detector_off(np.bincount(scans, kept), 220).any()


def test_gaps_are_told_from_a_change_of_scan_rate():
    times = np.concatenate([np.arange(0, 50), [55], np.arange(60, 100), np.arange(100, 200, 4)])
    assert find_gaps(times, np.zeros(len(times), bool)).tolist() == [[49, 55], [55, 60]]


def test_every_way_to_store_an_empty_scan_gives_the_gap(tmp_path):
    counts = np.random.default_rng(0).poisson(500, (100, 3)).astype(float)
    counts[40:50] = counts[90:] = 0
    run = Grid(np.arange(100.0), np.array([40.0, 44, 207]), counts)
    for path in (
        andi_of(tmp_path / "no points.cdf", run),
        write_andi(tmp_path / "zeros.cdf", run.times, [(run.mz, row) for row in counts]),
        write_table(tmp_path / "zeros.csv", wide_rows(run)),
    ):
        found = read(path)
        assert (found.gaps.tolist(), found.measured_span) == ([[39, 50], [89, np.inf]], (0, 89))


def test_real_thresholded_runs_have_no_gaps(real_data):
    assert not any(len(read(path).gaps) for path in (real_data / "wine").iterdir())
    assert np.isinf(read(real_data / "andi/gcmstools_datasample1.CDF").gaps).any(1).all()
