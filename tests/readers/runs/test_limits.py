"""Small files that unpack to a great deal. The limits are lowered where the real ones would take seconds."""

import gzip
import os
import zlib

import netCDF4
import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_AGILENT_BYTES, MAX_LIBRARY_BYTES, MAX_SCAN_POINTS, MAX_TABLE_BYTES
from flexp2_cli.readers.common.text import read_text
from flexp2_cli.readers.libraries.msp import read_msp
from flexp2_cli.readers.runs import assemble, netcdf, summary, unpacking, xml_limits
from flexp2_cli.readers.runs.csv_run import rows
from tests.readers.runs import run_files as files
from tests.readers.runs.run_files import assert_holds, grid, read, write_mzml, write_mzxml

RUN = grid()
POINTS_IN_A_SCAN = r"run.* is beyond the limit of [\d,]+ points in a scan"
UNPACKED = r"run.* is beyond the limit of .* plus 100 times its size when unpacked"


@pytest.fixture
def little_is_free(monkeypatch):
    monkeypatch.setattr(unpacking, "FREELY_UNPACKED_BYTES", 10**5)


@pytest.mark.parametrize(
    ("term", "data"),
    [
        ("zlib compression", bytes(8 * MAX_SCAN_POINTS + 8)),
        ("MS-Numpress positive integer compression followed by zlib compression", b"\x88" * (MAX_SCAN_POINTS // 2 + 1)),
        ("MS-Numpress short logged float compression followed by zlib compression", b"\x40" * 3 * MAX_SCAN_POINTS),
    ],
    ids=["zlib", "numpress integers", "numpress logarithms"],
)
def test_an_array_beyond_a_scan_is_refused_whatever_length_it_declares(tmp_path, term, data):
    packed = zlib.compress(data, 1)
    with pytest.raises(Flexp2Error, match=POINTS_IN_A_SCAN):
        read(write_mzml(tmp_path / "run", [1], RUN.scans()[:1], pack=lambda *_: ([term], packed)))


@pytest.mark.parametrize("points", [MAX_SCAN_POINTS + 1, 20])
def test_mzxml_peaks_are_unpacked_up_to_the_limit(tmp_path, points):
    path = write_mzxml(tmp_path / "run", [1], [(np.full(points, 50), np.ones(points))], packed=True)
    if points > MAX_SCAN_POINTS:
        with pytest.raises(Flexp2Error, match=POINTS_IN_A_SCAN):
            read(path)
    else:
        assert read(path).intensities.sum() == points


def test_a_table_has_the_same_limit_on_a_scan(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "MAX_SCAN_POINTS", 3)
    with pytest.raises(Flexp2Error, match=POINTS_IN_A_SCAN):
        read(files.write_table(tmp_path / "run.csv", files.long_rows(RUN)))


def test_a_table_may_have_lines_longer_than_a_chunk_but_not_endless_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_CHARACTERS", 32)
    path = files.write_table(tmp_path / "run.csv", files.transposed_rows(RUN))
    assert_holds(read(path), RUN)
    monkeypatch.setattr(rows, "MAX_SCANS", 11)
    with pytest.raises(Flexp2Error, match="limit of 11 columns"):
        read(path)


def test_many_arrays_count_together_even_outside_the_window(tmp_path, little_is_free):
    scans = [(np.full(5000, 50), np.ones(5000))] * 10
    with pytest.raises(Flexp2Error, match=UNPACKED):
        read(write_mzml(tmp_path / "run", range(10), scans), window=(0, 1))


def test_an_archive_is_measured_before_it_is_parsed(tmp_path, little_is_free):
    text = write_mzml(tmp_path / "run", RUN.times, RUN.scans()).read_bytes()
    (path := tmp_path / "run.gz").write_bytes(gzip.compress(text))
    assert_holds(read(path), RUN)
    path.write_bytes(gzip.compress(text.replace(b"<run", b"<<run") + b" " * 2 * 10**6))
    with pytest.raises(Flexp2Error, match=UNPACKED):
        read(path)


@pytest.mark.parametrize(("filler", "limit"), [("<a/>", "XML tags"), (" " * 10, "of XML")], ids=["tags", "text"])
def test_one_spectrum_cannot_fill_the_memory(tmp_path, monkeypatch, filler, limit):
    monkeypatch.setattr(xml_limits, "MAX_SPECTRUM_BYTES", 10**6)
    path = write_mzml(tmp_path / "run", RUN.times, RUN.scans())
    path.write_text(path.read_text().replace("</scanList>", "</scanList>" + filler * 150_000, 1))
    with pytest.raises(Flexp2Error, match=f"limit of .* {limit} for a spectrum"):
        read(path)


def packed_andi(path, scans, points, chunk):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("scan", scans), file.createDimension("point", None)
        file.createVariable("scan_acquisition_time", "f8", "scan")[:] = np.arange(scans)
        file.createVariable("point_count", "i4", "scan")[:] = points
        for name in ("mass_values", "intensity_values"):
            file.createVariable(name, "f4", "point", zlib=True, chunksizes=[chunk])[: scans * points] = 50
    return path


def test_netcdf_4_is_held_to_its_variables_and_its_chunks(tmp_path, little_is_free, monkeypatch):
    path = packed_andi(tmp_path / "run", 10, 10, 1000)
    assert read(path).intensities.sum() == 50 * 100
    for shape in ((100, 20_000, 10**5), (10, 10, 2 * 10**6)):
        with pytest.raises(Flexp2Error, match=UNPACKED):
            read(packed_andi(tmp_path / "run 2", *shape), window=(0, 1))
    monkeypatch.setattr(netcdf, "MAX_CHUNK_BYTES", 3999)
    with pytest.raises(Flexp2Error, match="for a chunk"):
        read(path)


def test_a_run_with_too_many_points_is_refused_at_its_first_block(tmp_path, monkeypatch):
    run = grid(2000, range(50, 150), filled=1)
    run.counts[-2, 0] = np.inf  # which a reader that went on would report instead
    monkeypatch.setattr(assemble, "MAX_POINTS", run.counts.size - 1)
    with pytest.raises(Flexp2Error, match="limit of 199,999 points"):
        read(files.andi_of(tmp_path / "run", run, records=False))


def test_files_that_are_loaded_whole_are_refused_by_their_size(tmp_path):
    data = files.write_agilent(tmp_path / "run.D", RUN) / "DATA.MS"
    for reader, limit in ((read_text, MAX_TABLE_BYTES), (read, MAX_AGILENT_BYTES), (read_msp, MAX_LIBRARY_BYTES)):
        os.truncate(data, 2 * limit if reader is read_text else limit + 1)
        with pytest.raises(Flexp2Error, match=r"DATA\.MS is beyond the limit of [\d.]+ [MG]B"):
            reader(data)
