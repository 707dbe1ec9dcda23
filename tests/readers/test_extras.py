import socket
import sys

import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.records.settings import BinSettings
from tests.readers.run_files import Grid, assert_holds, grid, read, write_agilent, write_mzml

RUN = grid()


def test_mzml_in_minutes_is_read_by_content_and_offline(tmp_path, monkeypatch):
    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address, **options: attempts.append(address) or [])
    run = read(write_mzml(tmp_path / "run.xml", RUN.times / 60, RUN.scans(), "minute", window=(40, 300)))
    assert_holds(run, RUN)
    assert (run.format, run.mz_span, attempts) == ("mzml", (40, 300), [])


def test_mzml_without_a_unit_needs_the_option(tmp_path):
    path = write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans(), unit=None)
    with pytest.raises(Flexp2Error, match="--time-unit"):
        read(path)
    assert_holds(read(path, time_unit="s"), RUN)


def test_fragment_spectra_are_left_out_with_a_warning(tmp_path):
    run = read(write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans(), levels=[1, 2] * 6))
    assert_holds(run, Grid(RUN.times[::2], RUN.mz, RUN.counts[::2]))
    assert "not MS1" in run.warnings[0]


def test_mzml_in_an_unknown_compression_is_refused(tmp_path):
    path = write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans())
    path.write_text(path.read_text().replace("zlib compression", "tomorrow's compression"))
    with pytest.raises(Flexp2Error, match=r"run\.mzML"):
        read(path)


def test_an_agilent_folder_gives_its_full_scans_and_says_so(tmp_path):
    write_agilent(tmp_path / "run.D", grid(mz=[73, 147]), "dataSim.ms")
    run = read(write_agilent(tmp_path / "run.D", RUN))
    assert_holds(run, RUN)
    assert "full scans are used" in run.warnings[0]


def test_an_agilent_run_whose_scans_cannot_all_be_read_is_refused(tmp_path):
    file = write_agilent(tmp_path / "run.D", RUN) / "DATA.MS"
    data = bytearray(file.read_bytes())
    data[0x117] = 1
    file.write_bytes(data)
    with pytest.raises(Flexp2Error, match="Only 12 of the 65,548 scans"):
        read(tmp_path / "run.D")


def test_a_folder_without_data_is_refused(tmp_path):
    with pytest.raises(Flexp2Error, match=r"without an Agilent data\.ms"):
        read(tmp_path)


def test_cut_files_are_called_truncated(tmp_path):
    mzml = write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans())
    for sample, file in ((mzml, mzml), (write_agilent(tmp_path / "run.D", RUN), tmp_path / "run.D/DATA.MS")):
        data = file.read_bytes()
        for size in (*range(50), *range(50, len(data), 97), len(data) - 1):
            file.write_bytes(data[:size])
            with pytest.raises(TruncatedFileError):
                read(sample)


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyteomics.mzml", None)
    monkeypatch.setitem(sys.modules, "rainbow.agilent.chemstation", None)
    with pytest.raises(Flexp2Error, match=r'pip install "flexp2\[mzml\]"'):
        read(write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans()))
    with pytest.raises(Flexp2Error, match=r'pip install "flexp2\[agilent\]"'):
        read(write_agilent(tmp_path / "run.D", RUN))


def test_a_real_agilent_folder_agrees_with_its_csv(real_data):
    folder, table = read(real_data / "agilent/yellow.D"), read(real_data / "csv/rainbow_yellow_data.csv")
    np.testing.assert_allclose(folder.times, table.times, atol=1e-3)
    mz = np.arange(100, 301)
    ours, theirs = (bin_run(run, mz, BinSettings(edge=0.5)) for run in (folder, table))
    assert np.array_equal(ours.sum(1), theirs.sum(1))
    # The CSV rounds a mass of exactly x.5 to the even side.
    assert np.abs(ours - theirs).sum() <= 2 * folder.intensities[np.isclose(folder.masses % 1, 0.5)].sum()


def test_a_real_mzml_file_is_read(real_data):
    run = read(real_data / "mzml/FKB-FA-060-A1.mzML", window=(0, 89.6))
    assert (run.time_span[0], run.intensities.sum()) == (pytest.approx(1.4929167 * 60), 61514)
