import csv
import tracemalloc

import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.runs.load import fingerprint
from tests.readers.runs.run_files import Grid, andi_of, assert_holds, grid, read, write_andi

RUN = grid()
SIZES = np.count_nonzero(RUN.counts, axis=1).astype("i4")
STARTS = (np.cumsum(SIZES) - SIZES).astype("i4")
MASSES, COUNTS = (np.concatenate(part) for part in zip(*RUN.scans(), strict=True))
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.cdf"


def changed(values, position, value):
    values = values.copy()
    values[position] = value
    return values


def without_scan(scan):
    return Grid(np.delete(RUN.times, scan), RUN.mz, np.delete(RUN.counts, scan, 0))


@pytest.mark.parametrize("records", [True, False])
@pytest.mark.parametrize("container", [*CLASSIC, "NETCDF4", "NETCDF4_CLASSIC"])
def test_every_container_gives_the_same_run(path, container, records):
    assert_holds(read(andi_of(path, RUN, container=container, records=records)), RUN)


@pytest.mark.parametrize(
    "changes",
    [
        {"point_count": None},
        {"scan_index": None},
        {"scan_index": np.append(STARTS, SIZES.sum()).astype("i4")},
        {"scan_index": np.append(STARTS, SIZES.sum()).astype("i4"), "point_count": None},
        {"mass_values": ((MASSES * 20).astype("i2"), {"scale_factor": 0.05, "add_offset": 7.0})},
        {"intensity_values": (((COUNTS - 10) * 2).astype("i2"), {"scale_factor": 0.5, "add_offset": 10.0})},
        {"mass_values": MASSES.astype("i4"), "intensity_values": COUNTS.astype("f8")},
        {"time_values": np.full(len(MASSES), 9.96921e36, "f4")},
        {"time_values": np.linspace(0, 1, len(MASSES))},
        {"scan_acquisition_time": (RUN.times / 60, {"units": "Minutes"})},
        {"mass_range_min": np.full(12, -9999.0), "mass_range_max": np.full(12, -9999.0)},
        {"attributes": {"test_separation_type": "No Chromatography", "experiment_type": ""}},
    ],
    ids=lambda changes: "+".join(changes),
)
def test_quirks_of_writers_do_not_change_the_run(path, changes):
    assert_holds(read(andi_of(path, RUN, **changes)), RUN)


@pytest.mark.parametrize("missing", [None, "scan_index", "point_count"])
@pytest.mark.parametrize("entries", [[2, 0], [73, 43]], ids=["by position", "by mass"])
def test_flag_entries_are_no_points_and_mark_saturation(path, entries, missing):
    scans = [([43, 57, 73, *entries], [10, 20, 30, 0x41, 0x10]), ([44, 58], [5, 6])]
    changes = {"point_count": np.array([3, 2], "i4"), "flag_count": np.array([2, 0], "i4")}
    run = read(write_andi(path, [1, 2], scans, **changes | ({missing: None} if missing else {})))
    assert run.masses.tolist() == [43, 57, 73, 44, 58]
    assert run.masses[run.saturated].tolist() == [73]


def test_flags_full_of_leftover_memory_mark_nothing(path):
    scans = [([43, 57, 0, 1e9], [10, 20, 0xFF, 0xFF]), ([44], [5])]
    counts = {"point_count": np.array([2, 1], "i4"), "flag_count": np.array([2, 0], "i4")}
    assert read(write_andi(path, [1, 2], scans, **counts)).saturated is None


@pytest.mark.parametrize(
    "changes",
    [{"scan_index": changed(STARTS, 4, -1)}, {"scan_acquisition_time": changed(RUN.times, 4, -9999)}],
    ids=["negative index", "null time"],
)
def test_a_missing_scan_is_left_out_with_a_warning(path, changes):
    run = read(andi_of(path, RUN, **changes))
    assert_holds(run, without_scan(4))
    assert "missing" in run.warnings[0]


def test_null_points_are_dropped(path):
    run = read(write_andi(path, [1, 2], [([43, -9999, 57], [1, -9999, 2]), ([43, 44], [-9999, 3])]))
    assert (run.masses.tolist(), run.offsets.tolist()) == ([43, 57, 44], [0, 2, 3])


@pytest.mark.parametrize(("dtype", "mark"), [("i2", -1), ("i2", -32767), ("i4", 99999), ("f4", -1e30), ("f4", np.nan)])
def test_a_declared_fill_value_is_no_count(path, dtype, mark):
    counts = np.array([5, mark, 7], dtype), {"_FillValue": np.array(mark, dtype), "scale_factor": 2.0}
    run = read(write_andi(path, [1, 2], [([43, 44], [0, 0]), ([45], [0])], intensity_values=counts))
    assert (run.masses.tolist(), run.intensities.tolist()) == ([43, 45], [10, 14])
    assert "1 of its readings" in run.warnings[0]


def test_short_integers_that_were_never_written_are_no_counts(path):
    counts = changed(COUNTS, 3, -32767).astype("i2")
    with pytest.raises(Flexp2Error, match="never written"):
        read(andi_of(path, RUN, intensity_values=counts))
    padded = read(andi_of(path, RUN, intensity_values=counts, mass_values=changed(MASSES, 3, -32767).astype("i2")))
    assert padded.intensities.tolist() == np.delete(COUNTS, 3).tolist()


def test_short_integers_may_be_declared_unsigned(path):
    counts = np.array([40000, 65535], "u2").view("i2"), {"_Unsigned": "true"}
    run = read(write_andi(path, [1, 2], [([43], [0]), ([45], [0])], intensity_values=counts))
    assert run.intensities.tolist() == [40000, 65535]


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("container", CLASSIC)
def test_a_file_written_as_a_stream_is_read_and_left_unchanged(tmp_path, path, monkeypatch, container, large):
    run = grid(scans=400)
    data, count = andi_of(path, run, container=container).read_bytes(), 8 if "DATA" in container else 4
    streamed, odd = data[:4] + b"\xff" * count + data[4 + count :], tmp_path / "試料.cdf"
    odd.write_bytes(streamed)
    if large:
        monkeypatch.setattr("flexp2_cli.readers.runs.netcdf._SMALL_BYTES", 0)
    assert_holds(read(odd), run)
    assert odd.read_bytes() == streamed
    for lost in (3, 800):
        odd.write_bytes(streamed[:-lost])
        with pytest.raises(TruncatedFileError):
            read(odd)


def test_empty_scans_descending_masses_and_negative_counts_are_kept(path):
    scans = [([], []), ([57, 43.3, 42.9], [-5, 2, 3]), ([], []), ([43, 57], [0, 1]), ([], [])]
    expected = Grid(np.arange(5.0), np.array([43, 57]), np.array([[0, 0], [5, -5], [0, 0], [0, 1], [0, 0]]))
    assert_holds(read(write_andi(path, expected.times, scans)), expected)


def test_a_read_only_file_with_any_name_is_read(tmp_path, path):
    odd = andi_of(path, RUN).rename(tmp_path / "Müller 試料 [1].dat")
    odd.chmod(0o444)
    assert_holds(read(odd), RUN)


@pytest.mark.parametrize("records", [True, False])
@pytest.mark.parametrize("container", CLASSIC)
def test_a_file_cut_at_any_byte_is_called_truncated(path, container, records):
    data = andi_of(path, grid(scans=3), container=container, records=records).read_bytes()
    for size in range(len(data.rstrip(b"\0"))):  # the library pads a small file with zeros
        path.write_bytes(data[:size])
        with pytest.raises(TruncatedFileError, match=r"run\.cdf.*again"):
            read(path)


def test_a_cut_netcdf4_file_is_called_truncated(path):
    data = andi_of(path, RUN, container="NETCDF4").read_bytes()
    for size in (3, 20, 600, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(TruncatedFileError):
            read(path)


def test_a_file_short_of_only_its_padding_is_whole(path):
    data = andi_of(path, RUN, intensity_values=COUNTS.astype("i2")).read_bytes()
    path.write_bytes(data[: data.rindex(int(COUNTS[-1]).to_bytes(2)) + 2])
    assert_holds(read(path), RUN)


@pytest.mark.parametrize("records", [True, False])
def test_a_copy_that_still_ends_in_zeros_is_called_truncated(path, records):
    andi_of(path, RUN)
    variables = {
        "total_intensity": RUN.counts.sum(1),
        "mass_values": MASSES,
        "intensity_values": changed(COUNTS, slice(-20, None), 0),
    }
    if records:
        variables["mass_values"] = changed(MASSES, slice(-20, None), 0)
    with pytest.raises(TruncatedFileError, match="zeros"):
        read(andi_of(path, RUN, records=records, **variables))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scan_index": changed(STARTS, 5, 10**6)}, "scan 6 reaches past the end"),
        ({"point_count": changed(SIZES, 11, 2**31 - 1)}, "scan 12 reaches past the end"),
        ({"point_count": changed(SIZES, 2, -3)}, "negative number of points"),
        ({"scan_index": np.zeros(12, "i4")}, "shares its points"),
        ({"scan_index": STARTS[:7]}, "scan_index does not give"),
        ({"scan_index": None, "point_count": None}, "neither scan_index nor point_count"),
        ({"intensity_values": changed(COUNTS, 3, np.nan)}, "intensity of NaN at 5.000 min"),
        ({"intensity_values": changed(COUNTS, 3, np.inf)}, "intensity of infinity"),
        ({"intensity_values": changed(COUNTS, 3, 9.96921e36)}, "never written"),
        ({"mass_values": changed(MASSES, 3, 1e9)}, r"m/z of 1e\+09"),
        ({"mass_values": changed(MASSES, 3, np.nan)}, "m/z of NaN"),
        ({"scan_acquisition_time": changed(RUN.times, 3, np.nan)}, "scan time of nan"),
        ({"scan_acquisition_time": np.zeros(12)}, "same time for all"),
        ({"scan_acquisition_time": None}, "no usable scan_acquisition_time"),
        ({"attributes": {"experiment_type": "Library Mass Spectrum"}}, "library of spectra"),
        ({"mass_values": None, "intensity_values": None, "ordinate_values": COUNTS}, "only a chromatogram"),
    ],
)
def test_a_bad_file_is_refused_whichever_window_is_read(path, changes, cause):
    with pytest.raises(Flexp2Error, match=f"run.cdf.*{cause}") as caught:
        read(andi_of(path, RUN, **changes), window=(303, 303.5))
    assert not isinstance(caught.value, TruncatedFileError)


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_header_that_claims_2_to_the_31_points_is_refused_before_allocating(path):
    data = andi_of(path, RUN).read_bytes()
    path.write_bytes(data[:4] + (2**31).to_bytes(4) + data[8:])

    def refuse():
        with pytest.raises(Flexp2Error, match="limit"):
            read(path)

    assert peak_memory(refuse) < 1e6


def test_a_window_is_read_without_holding_the_file(path):
    large = grid(scans=6000, mz=range(50, 550), filled=0.9)
    andi_of(path, large, records=False)
    assert peak_memory(lambda: read(path, (400, 410))) < path.stat().st_size / 4
    kept = (large.times >= 400) & (large.times <= 410)
    run = read(path, (400, 410))
    assert_holds(run, Grid(large.times[kept], large.mz, large.counts[kept]))
    assert run.time_span == (large.times[0], large.times[-1])


def test_the_fingerprint_is_the_size_and_sha256(path):
    path.write_bytes(b"abc")
    found = fingerprint(SampleFile("run", path))
    assert (found.name, found.size, found.sha256[:16]) == ("run.cdf", 3, "ba7816bf8f01cfea")


def test_real_files_give_their_expected_values(real_data):
    rows = list(csv.DictReader((real_data / "andi/expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        run = read(real_data / "andi" / row["file"])
        assert len(run.times) == int(row["scans"])
        assert run.times[[0, -1]] / 60 == pytest.approx([float(row["first_min"]), float(row["last_min"])], abs=6e-5)
        assert run.intensities.sum() == pytest.approx(float(row["total_counts"]), rel=1e-7)


def test_real_files_that_are_no_runs_are_refused(real_data):
    paths = sorted((real_data / "not-a-run").iterdir())
    assert paths
    for path in paths:
        with pytest.raises(Flexp2Error, match=r"only a chromatogram|library of spectra"):
            read(path)
