import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare import windows
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.prepare.windows import cut_slices
from flexp2_cli.records.settings import BinSettings
from tests.readers.runs.run_files import Grid, andi_of, grid, read, wide_rows, write_andi, write_table

INTERVAL = (5.0, 5.2)


@pytest.fixture
def andi(tmp_path):
    """Reads back runs that declare no range."""
    return lambda *runs: [read(andi_of(tmp_path / f"s{k}.cdf", run, records=False)) for k, run in enumerate(runs)]


def cut(runs, interval=INTERVAL, min_scans=3):
    return cut_slices(runs, interval, BinSettings(), min_scans)


def limited(run, low, high):
    kept = (run.mz >= low) & (run.mz <= high)
    return Grid(run.times, run.mz[kept], run.counts[:, kept])


def test_runs_of_different_rates_and_lengths_keep_their_own_scans(andi):
    first, second = grid(scans=60), grid(scans=100, seed=1)
    second.times = 299 + 0.2 * np.arange(100)
    slices = cut(andi(first, second))
    assert np.array_equal(slices.counts[0], first.counts[:33])
    assert np.array_equal(slices.counts[1], second.counts[5:66])
    assert slices.warnings == ()


@pytest.mark.parametrize(
    ("interval", "cause"),
    [((7, 8), "lies outside .*s0.cdf"), ((5.2, 5.1), "reversed"), ((5.1, 5.11), "holds 2 of.*at least 3")],
)
def test_a_bad_interval_gets_the_available_range(andi, interval, cause):
    with pytest.raises(Flexp2Error, match=f"{cause}.*5.000:5.369 min"):
        cut(andi(grid(scans=60)), interval)


def test_a_run_that_ends_early_or_has_a_gap_is_warned_of(andi):
    whole = grid(scans=60)
    gapped = Grid(np.delete(whole.times, range(10, 16)), whole.mz, whole.counts[6:])
    short, gap = cut(andi(whole, grid(scans=20), gapped)).warnings
    assert short.startswith("s1: Only 5.00:5.12 min")
    assert gap.startswith("s2: Scans are missing at 5.056:5.100")


def test_an_interval_beyond_the_memory_limit_is_refused(andi, monkeypatch):
    monkeypatch.setattr(windows, "MAX_INTERVAL_BYTES", 1000)
    with pytest.raises(Flexp2Error, match="Shorten it"):
        cut(andi(grid(scans=60)))


def test_declared_ranges_that_differ_give_the_common_range_and_a_warning(tmp_path):
    tables = [wide_rows(grid(scans=60, mz=mz)) for mz in (range(40, 60), range(45, 70))]
    slices = cut([read(write_table(tmp_path / f"s{k}.csv", rows)) for k, rows in enumerate(tables)])
    assert slices.mz.tolist() == list(range(45, 60))
    assert "common m/z range 45-59" in slices.warnings[0]


def test_ranges_that_differ_are_found_where_no_file_declares_one(andi):
    slices = cut(andi(grid(60, range(35, 200), filled=0.3), grid(60, range(50, 150), seed=1, filled=0.3)))
    assert (slices.mz[0], slices.mz[-1]) == (50, 149)
    assert "s1.cdf did not measure 35-49, 150-199" in slices.warnings[0]


def test_an_undeclared_range_is_set_against_a_declared_one(andi, tmp_path):
    table = read(write_table(tmp_path / "table.csv", wide_rows(grid(60, range(35, 200), filled=0.3))))
    assert cut([table, *andi(grid(60, range(35, 150), filled=0.3))]).mz[-1] == 149


def test_the_ions_of_a_compound_that_one_run_lacks_are_kept(andi):
    with_compound = grid(60, range(35, 120), filled=0.5)
    with_compound.counts[:20, -20:] = with_compound.counts[45:, -20:] = 0
    slices = cut(andi(with_compound, grid(60, range(35, 100), seed=1, filled=0.5)))
    assert (slices.mz[-1], slices.warnings) == (119, ())


def test_a_run_too_weak_to_show_the_last_ion_of_the_bleed_cuts_no_ions_away(andi):
    strong, weak = (grid(400, [*range(35, 120), 341, 342, 343, 355, 356], seed, filled=0.3) for seed in (0, 1))
    slices = cut(andi(strong, limited(weak, 35, 343)))
    assert (slices.mz[-1], slices.warnings) == (356, ())


def test_a_dense_run_that_stops_a_few_masses_early_is_noticed(andi):
    slices = cut(andi(grid(60, range(35, 120), filled=0.9), grid(60, range(35, 118), seed=1, filled=0.9)))
    assert slices.mz[-1] == 117


@pytest.mark.parametrize("form", ["table", "andi"])
@pytest.mark.parametrize(("last", "common"), [(207, 281), (250, 250)])
def test_a_range_that_ends_with_a_stray_ion_is_no_limit_unless_it_is_round(tmp_path, form, last, common):
    runs = []
    for seed, top in enumerate((281, last)):
        run = grid(60, range(35, top + 1), seed, filled=0.3)
        run.counts[:, 100:] = 0
        run.counts[5, -1] = 200
        span = {"global_mass_min": 35, "global_mass_max": top}
        path = tmp_path / str(seed)
        runs.append(read(write_table(path, wide_rows(run)) if form == "table" else andi_of(path, run, attributes=span)))
    assert cut(runs).mz[-1] == common


def test_a_blank_cuts_no_ions_away(andi):
    slices = cut(andi(grid(60, range(35, 300), filled=0.3), grid(60, [40, 44, 73, 207], filled=0.8)))
    assert (slices.mz[0], slices.mz[-1], slices.mz_span, slices.warnings) == (35, 299, (35, 299), ())


def test_sim_runs_share_only_the_ions_that_all_monitor(andi):
    slices = cut(andi(grid(60, [73, 147, 217], filled=1), grid(60, [73, 191, 217], filled=1)))
    assert slices.mz.tolist() == [73, 217]
    assert "without 147, 191" in slices.warnings[0]


def test_a_sim_ion_counts_only_while_it_is_monitored(tmp_path):
    groups = [[73, 147]] * 30 + [[73, 217]] * 30 + [[91, 92]] * 30
    scans = [(ions, [100 + scan, 200 + scan]) for scan, ions in enumerate(groups)]
    scans[10] = ([73], [5])  # 147 read zero
    runs = [read(write_andi(tmp_path / "sim.cdf", 60 + np.arange(90.0), scans))]
    assert (cut(runs, (1, 1.4)).mz.tolist(), cut(runs, (1, 1.4)).warnings) == ([73, 147], ())
    assert cut(runs, (1.4, 1.7)).mz.tolist() == [73]
    with pytest.raises(Flexp2Error, match=r"changes its ions at 2\.000 min"):
        cut(runs, (1.8, 2.2))


def test_saturation_reaches_the_slices_even_as_one_point(andi):
    clipped, touched, clean = (grid(scans=60, seed=seed) for seed in range(3))
    clipped.counts[10:14, 2] = touched.counts[20, 5] = 50_000
    slices = cut(andi(clipped, touched, clean))
    for mask, counts in zip(slices.saturated, slices.counts, strict=True):
        assert np.array_equal(mask, counts == 50_000)
    assert slices.warnings[0].startswith("s0, s1: The detector was saturated")
    assert cut(andi(clipped), (5.2, 5.3)).saturated is None


def test_a_real_sim_study_keeps_its_eight_ions(real_data):
    slices = cut([read(path) for path in (real_data / "sim-ribose").iterdir()], (5.1, 5.5))
    assert (slices.mz.tolist(), len(slices.samples), slices.warnings) == (list(range(255, 263)), 12, ())


@pytest.mark.parametrize(("low", "high"), [(50, 400), (40, 400), (0, 150), (0, 200), (45, 250)])
def test_a_real_run_cropped_in_mz_is_noticed(real_data, andi, low, high):
    whole = [read(path) for path in sorted((real_data / "wine").iterdir())[:3]]
    assert cut(whole, (24.92, 25.12)).warnings == ()
    mz = np.arange(35.0, 350)
    (cropped,) = andi(limited(Grid(whole[0].times, mz, bin_run(whole[0], mz, BinSettings())), low, high))
    slices = cut([cropped, *whole[1:]], (24.92, 25.12))
    assert low <= slices.mz[0] <= max(low, 35) + 1
    assert min(high, 346) - 8 <= slices.mz[-1] <= high
