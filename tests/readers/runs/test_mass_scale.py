from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli import BinSettings, read_runs
from flexp2_cli.prepare.binning import bin_numbers, point_bins
from flexp2_cli.prepare.windows import cut_slices
from flexp2_cli.readers.runs.mass_scale import MassHistogram, estimate_mass_scale
from flexp2_cli.readers.runs.scans import Block
from flexp2_cli.records.mass_scale import MassScale
from tests.readers.runs.run_files import grid, read, wide_rows, write_andi, write_table

BINS = BinSettings()
BLEED = np.array([73, 147, 207, 208, 281])
ALKYLS = np.arange(3, 41) * 14.01565 + 1.0073
SILOXANES = np.array([73.047, 147.066, 207.032, 221.084, 281.051, 341.018, 355.070, 429.089, 503.108])
CHLORINATED = np.array([82.945, 116.906, 141.937, 213.872, 248.841, 283.810, 357.807, 427.745, 497.683])
BROMINATED = np.array([78.918, 159.835, 231.835, 311.76, 391.67, 471.58, 551.49])


def readings(ions, scatter=0.06, repeats=30, seed=0):
    rng = np.random.default_rng(seed)
    masses = np.repeat(ions, repeats) + rng.normal(0, scatter, len(ions) * repeats)
    return masses, np.repeat(rng.lognormal(8, 2, len(ions)), repeats)


def scale_of(masses, counts):
    histogram = MassHistogram()
    histogram.add(Block(np.zeros(1), np.array([len(masses)]), masses, counts))
    return estimate_mass_scale(histogram)


def share_on_their_channel(ions, nominal, **options):
    masses, counts = readings(ions, **options)
    bins = bin_numbers(scale_of(masses, counts).correct(masses), BINS)
    return np.mean(bins.reshape(len(ions), -1) == nominal[:, None])


def written(path, slope, mz=range(50, 400), seed=0):
    run, rng = grid(40, mz, filled=0.4), np.random.default_rng(seed)
    scans = [(ions + slope * (ions - 100) + rng.normal(0, 0.05, len(ions)), counts) for ions, counts in run.scans()]
    return write_andi(path, run.times, scans), run


@given(st.floats(-0.01, 0.01), st.floats(-0.42, 0.42), st.integers(15, 100), st.integers(150, 1000), st.integers(0, 99))
def test_ions_land_on_their_nominal_mass(slope, error_at_75, lowest, highest, seed):
    nominal = np.random.default_rng(seed).choice(np.arange(lowest, highest), 50)
    assert share_on_their_channel(nominal + error_at_75 + slope * (nominal - 75), nominal, seed=seed) > 0.95


@pytest.mark.parametrize("slope", [-0.008, -0.003, -0.001, 0.002, 0.003, 0.008])
def test_a_blank_with_only_bleed_is_enough(slope):
    assert share_on_their_channel(BLEED + slope * (BLEED - 100), BLEED) > 0.99


@pytest.mark.parametrize("error", [-0.52, -0.49, 0.49, 0.52])
def test_an_error_of_half_a_unit_puts_most_ions_on_odd_masses(error):
    nominal = np.array([41, 43, 55, 56, 57, 69, 71, 85, 91, 105, 120, 149])
    assert share_on_their_channel(nominal + error, nominal) == 1


@pytest.mark.parametrize(
    "ions", [ALKYLS, SILOXANES, CHLORINATED, np.r_[ALKYLS, SILOXANES], np.r_[ALKYLS[:6], SILOXANES]]
)
@pytest.mark.parametrize("scatter", [0.001, 0.06])
def test_mass_defects_are_no_error(ions, scatter):
    assert not scale_of(*readings(ions, scatter)).corrected


@given(st.lists(st.sampled_from([*ALKYLS, *SILOXANES, *CHLORINATED, *BROMINATED]), min_size=1, max_size=20))
def test_exact_masses_are_left_alone(ions):
    assert not scale_of(*readings(np.array(ions), 0.001)).corrected


def test_siloxanes_keep_their_channel_among_hydrocarbons():
    ions = np.r_[ALKYLS[:30], SILOXANES[:8]]
    assert share_on_their_channel(ions + 0.004 * (ions - 100), np.floor(ions), scatter=0.04) > 0.99


def test_evenly_spread_masses_and_empty_runs_give_no_estimate():
    noise = np.random.default_rng(0).uniform(50, 500, 20_000)
    assert scale_of(noise, np.ones(len(noise))) == scale_of(noise, 0 * noise) == MassScale()
    assert scale_of(np.zeros(0), np.zeros(0)) == MassScale()


def test_any_window_has_the_scale_of_the_whole_run_and_its_masses_as_recorded(tmp_path):
    path, _ = written(tmp_path / "a.cdf", 0.004)
    whole = read(path)
    assert whole.mass_scale.corrected
    assert whole.masses.max() > 400
    assert read(path, (300, 301)).mass_scale == whole.mass_scale


def test_runs_with_different_errors_share_their_channels(tmp_path):
    files = [written(tmp_path / f"{k}.cdf", slope, seed=k) for k, slope in enumerate((-0.005, 0, 0.004))]
    slices = cut_slices([read(path) for path, _ in files], (5, 5.25), BINS, 3)
    assert not slices.warnings
    assert slices.mz_span == pytest.approx((50, 399), abs=0.4)
    for counts, (_, truth) in zip(slices.counts, files, strict=True):
        np.testing.assert_array_equal(counts, truth.counts)


@pytest.mark.parametrize("settings", [BinSettings(correct_masses=False), BinSettings(width=0.5)])
def test_the_option_and_narrow_bins_turn_it_off(tmp_path, settings):
    run = read(written(tmp_path / "a.cdf", 0.004)[0])
    np.testing.assert_array_equal(point_bins(run, settings), bin_numbers(run.masses, settings))


def test_sim_ions_and_binned_tables_are_left_alone(tmp_path):
    run = grid(20, [72.7, 147.2, 207.5, 281.8], filled=1)
    assert read(write_andi(tmp_path / "sim.cdf", run.times, run.scans())).mass_scale == MassScale()
    table = write_table(tmp_path / "wide.csv", wide_rows(grid(20, np.arange(50.5, 150))))
    assert read(table).mass_scale == MassScale()


def test_real_runs_are_corrected_only_where_the_scale_is_off(real_data):
    sound = [*real_data.glob("andi/*.[cC][dD][fF]"), *sorted(real_data.glob("wine/*"))[:3]]
    assert not any(run.mass_scale.corrected for run in read_runs(*sound))
    for run in read_runs(real_data / "propellants"):
        known = replace(run, masses=np.array([72.75, 281.6, 341.95, 430.45]))
        assert point_bins(known, BINS).tolist() == [73, 281, 341, 429]
