import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.readers.runs.scans import Block
from flexp2_cli.readers.runs.summary import RunSummary, ion_key
from tests.readers.runs.run_files import Grid, andi_of, assert_holds, grid, read, write_andi

SIM_SCAN = (np.array([52.0, 55.0]), np.array([700.0, 900.0]))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.cdf"


def peak(height, centre=30.0, sigma=4.0, noise=0.0, seed=0):
    profile = height * np.exp(-0.5 * ((np.arange(60) - centre) / sigma) ** 2)
    counts = np.outer(profile, [1, 0.5, 0.1]) + np.random.default_rng(seed).normal(50, noise, (60, 3))
    return Grid(np.arange(60.0), np.array([43.0, 57.0, 71.0]), np.rint(counts))


def test_scans_out_of_order_are_sorted(path):
    run, order = grid(), np.random.default_rng(0).permutation(12)
    found = read(andi_of(path, Grid(run.times[order], run.mz, run.counts[order])))
    assert_holds(found, run)
    assert "out of order" in found.warnings[0]


@given(st.lists(st.lists(st.integers(10, 99), max_size=4), min_size=1, max_size=6), st.booleans())
def test_the_summary_of_scans_equals_a_plain_loop(scans, rising):
    scans = [sorted(scan) if rising else scan for scan in scans]
    masses = np.array([mass for scan in scans for mass in scan], "f4")
    survey = RunSummary(None)
    survey.add(Block(np.arange(len(scans)), np.array([*map(len, scans)]), masses, masses), in_pieces=False)
    expected = [(len(scan), min(scan, default=np.inf), max(scan, default=0), sum(scan)) for scan in scans]
    assert [*map(ion_key, survey.scans())] == expected


def test_scans_with_one_time_are_averaged_so_that_areas_hold(path):
    found = read(write_andi(path, [1, 2, 2, 3], [([43], [1]), ([43], [10]), ([43, 57], [20, 8]), ([43], [2])]))
    assert_holds(found, Grid(np.array([1, 2, 3]), np.array([43, 57]), np.array([[1, 0], [15, 4], [2, 0]])))
    assert "averaged" in found.warnings[0]


@pytest.mark.parametrize("filled", [1.0, 0.7, 0.3])
@pytest.mark.parametrize("delay", [0.0, 0.1, -0.1])
def test_alternating_sim_scans_are_left_out_with_a_warning(path, filled, delay):
    full = grid(scans=40, mz=range(50, 70), filled=filled)
    times = np.column_stack([full.times, full.times + delay]).ravel()
    write_andi(path, times, [scan for each in full.scans() for scan in (each, SIM_SCAN)])
    assert_holds(read(path), full)
    assert_holds(read(path, (302.9, 306.2)), Grid(full.times[8:17], full.mz, full.counts[8:17]))
    assert "SIM and full scans alternate" in read(path).warnings[0]


def test_alternating_sim_may_change_its_ions_and_lose_one(path):
    full = grid(scans=40, mz=range(50, 70))
    sims = [SIM_SCAN] * 20 + [([60, 61, 62], [1, 2, 3])] * 20
    sims[7] = ([52], [5])
    times = np.column_stack([full.times, full.times + 0.1]).ravel()
    write_andi(path, times, [scan for pair in zip(full.scans(), sims, strict=True) for scan in pair])
    assert_holds(read(path), full)


@pytest.mark.parametrize("seed", range(10))
def test_a_flickering_background_is_neither_sim_nor_alternating(path, seed):
    run = grid(scans=2000, mz=[40, 44, 207], seed=seed, filled=0.2 + seed / 15)
    found = read(andi_of(path, run))
    assert_holds(found, run)
    assert (found.warnings, found.program, found.span_is_known) == ((), None, False)


def test_ions_that_rise_over_a_threshold_are_no_sim_group(path):
    run = peak(1e5)
    run.counts[:, 1:] *= run.counts[:, 1:] > 150
    assert read(andi_of(path, run)).program is None


@pytest.mark.parametrize(
    ("low", "high", "span"),
    [(40, 300, (40, 300)), (0, 57, None), (52, 55, None)],
    ids=["declared", "Agilent's zero", "contradicted by the data"],
)
def test_a_declared_range_counts_only_if_credible(path, low, high, span):
    run = read(andi_of(path, grid(), mass_range_min=np.full(12, 1.0 * low), mass_range_max=np.full(12, 1.0 * high)))
    assert (run.span_is_known, run.mz_span) == (span is not None, span or (50, 57))


def test_a_clipped_top_is_saturated_in_any_window(path):
    run = peak(1e5, noise=5)
    run.counts = np.minimum(run.counts, 80_000)
    found = read(andi_of(path, run))
    assert np.array_equal(found.saturated, found.intensities == 80_000)
    assert read(path, (0, 28)).saturated.sum() == 1


def test_one_point_at_a_full_register_is_saturated(path):
    run = peak(8_400_000)
    run.counts = np.minimum(run.counts, 8_388_096)
    assert read(andi_of(path, run)).saturated.sum() == 1


@pytest.mark.parametrize(
    "run",
    [peak(1e5, centre=29.5), peak(1e5, sigma=20), peak(20, sigma=20), peak(65536 - 50), peak(1e4, noise=30)],
    ids=["tie", "broad", "weak", "power of two", "noisy"],
)
def test_an_ordinary_apex_is_not_saturated(path, run):
    assert read(andi_of(path, run)).saturated is None


def test_real_runs_are_told_apart(real_data):
    assert read(real_data / "andi/FINNIGAN_CENTSCNH.CDF").ceiling == 524272
    assert len(np.unique(read(real_data / "andi/HP_CENTSIDH.CDF").program[:, 0])) == 2
    for path in (real_data / "wine").iterdir():
        run = read(path)
        assert (run.saturated, run.program, run.warnings) == (None, None, ())
