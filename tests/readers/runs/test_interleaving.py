import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from tests.readers.runs.run_files import Grid, assert_holds, read, write_andi, write_mzml, write_mzxml


def full_scans(sigma=20, scans=200):
    """Thresholded, so that the same few ions return scan after scan on the baseline, and again over the peak."""
    peak = 1e6 * np.exp(-0.5 * ((np.arange(scans) - scans / 2) / sigma) ** 2)
    counts = np.rint(np.column_stack([np.full((scans, 2), 400.0), np.outer(peak, np.geomspace(1, 0.02, 8))]))
    return Grid(300.0 + np.arange(scans), np.array([40.0, 44, *range(50, 58)]), counts * (counts > 150))


def woven(full, others):
    """`others(i)` gives the scans that follow full scan i. Returns times, scans, and which are the others."""
    rows = []
    for i, (time, scan) in enumerate(zip(full.times, full.scans(), strict=True)):
        rows += [(time, scan, False), *((time + 0.1 * (j + 1), other, True) for j, other in enumerate(others(i)))]
    return map(list, zip(*rows, strict=True))


def sim(*ions):
    return list(ions), [900.0] * len(ions)


@given(st.sets(st.integers(0, 199), max_size=4), st.sets(st.integers(0, 199), max_size=4), st.sampled_from([5, 20]))
def test_sim_scans_may_be_repeated_or_missed(tmp_path_factory, repeated, missed, sigma):
    full = full_scans(sigma)
    times, scans, _ = woven(full, lambda i: [sim(50, 51, 55)] * (2 if i in repeated else i not in missed))
    assert_holds(read(write_andi(tmp_path_factory.getbasetemp() / "woven.cdf", times, scans)), full)


@pytest.mark.parametrize(
    "others",
    [
        lambda i: [sim(50, 51)] * 2,
        lambda i: [sim(50, 51), sim(55, 56, 57)],
        lambda i: [sim(50, 51, 52) if i // 50 % 2 else sim(55, 56, 57)],
        lambda i: [sim(50, 51, 52)] * (i > 30),
        lambda i: [sim(50, 51, 52)] * (i % 3 == 0),
    ],
    ids=["twice", "two groups", "groups that return", "from later on", "every third"],
)
def test_full_scans_over_a_peak_are_kept_in_any_cycle(tmp_path, others):
    times, scans, _ = woven(full := full_scans(), others)
    assert_holds(read(write_andi(tmp_path / "run.cdf", times, scans)), full)


def changing_ions(i):
    ions = np.random.default_rng(i).choice(range(50, 58), 1 + i % 7 % 3, replace=False)
    return [sim(*np.sort(ions))]


@pytest.mark.parametrize(
    ("term", "attribute", "word"),
    [("SIM spectrum", 'scanType="SIM"', "SIM"), ("negative scan", 'polarity="-"', "polarity")],
)
def test_a_files_own_labels_count_whatever_the_ions(tmp_path, term, attribute, word):
    times, scans, is_other = woven(full := full_scans(), changing_ions)
    for path in (
        write_mzml(tmp_path / "run.mzML", times, scans, labels=[term * flag for flag in is_other]),
        write_mzxml(tmp_path / "run.mzXML", times, scans, [attribute * flag for flag in is_other]),
    ):
        assert_holds(run := read(path), full)
        assert word in run.warnings[0]


def test_declared_ranges_are_labels_too(tmp_path):
    times, scans, is_other = woven(full := full_scans(), changing_ions)
    ranges = {"mass_range_min": np.where(is_other, 50.0, 35), "mass_range_max": np.where(is_other, 57.0, 300)}
    assert_holds(read(write_andi(tmp_path / "run.cdf", times, scans, **ranges)), full)


@pytest.mark.parametrize("term", ["SIM spectrum", "negative scan"])
@pytest.mark.parametrize("first", [0, 120])
def test_a_labelled_run_or_segment_is_kept(tmp_path, term, first):
    full = full_scans()
    run = read(write_mzml(tmp_path / "run", full.times, full.scans(), labels=[term * (i >= first) for i in range(200)]))
    assert_holds(run, full)


def test_kinds_of_scan_that_cannot_be_told_apart_are_refused(tmp_path):
    times, scans, _ = woven(full_scans(), changing_ions)
    with pytest.raises(Flexp2Error, match="alternates between kinds of scan"):
        read(write_andi(tmp_path / "run.cdf", times, scans))
