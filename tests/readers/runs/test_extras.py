import gzip
import re
import socket
import sys
import zlib

import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.records.settings import BinSettings
from tests.readers.runs.run_files import Grid, assert_holds, grid, read, write_agilent, write_mzml, write_mzxml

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


def test_fragment_scans_nested_in_mzxml_are_left_out(tmp_path):
    path = write_mzxml(tmp_path / "run", RUN.times, RUN.scans())
    fragments = re.search(r"<scan .*?</scan>", path.read_text())[0].replace('msLevel="1"', 'msLevel="2"')
    path.write_text(path.read_text().replace("</scan>", fragments + "</scan>"))
    assert_holds(run := read(path), RUN)
    assert run.warnings == ("12 spectra that are not MS1 scans were left out.",)


def test_mzml_in_an_unknown_compression_is_refused(tmp_path):
    path = write_mzml(tmp_path / "run.mzML", RUN.times, RUN.scans())
    path.write_text(path.read_text().replace("zlib compression", "tomorrow's compression"))
    with pytest.raises(Flexp2Error, match=r"run\.mzML"):
        read(path)


@pytest.mark.parametrize("writer", [write_mzml, write_mzxml])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", ["plain", "utf-16", "comment"])
def test_xml_runs_are_read_however_they_are_stored(tmp_path, writer, packed, form):
    run = Grid(RUN.times, RUN.mz, RUN.counts * (np.arange(12) != 3)[:, None])
    text = writer(tmp_path / "run", run.times, run.scans()).read_text() + "\n<!-- checked -->\n" * (form == "comment")
    data = text.replace("utf-8", "utf-16").encode("utf-16") if form == "utf-16" else text.encode()
    (path := tmp_path / "run").write_bytes(data := gzip.compress(data) if packed else data)
    assert_holds(read(path), run)
    path.write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(TruncatedFileError):
        read(path)


def test_a_scan_of_more_than_ten_megabytes_is_read(tmp_path):
    masses = np.linspace(50, 500, 1_000_000)
    path = write_mzml(
        tmp_path / "run", [1], [(masses, masses)], pack=lambda values, _: (["no compression"], values.data)
    )
    assert len(read(path).masses) == len(masses)


@pytest.mark.parametrize("zipped", ["", "in one term", "in two terms"])
@pytest.mark.parametrize("code", ["positive integer", "short logged float"])
def test_numpress_arrays_equal_those_of_the_reference_library(tmp_path, code, zipped):
    reference = pytest.importorskip("pynumpress")

    def pack(values, name):
        if name == "m/z array":
            term, data = "linear prediction", reference.encode_linear(values, 1e5)
        elif code == "positive integer":
            term, data = code, reference.encode_pic(values)
        else:
            term, data = code, reference.encode_slof(values, reference.optimal_slof_fixed_point(values))
        terms = [f"MS-Numpress {term} compression" + " followed by zlib compression" * (zipped == "in one term")]
        return terms + ["zlib compression"] * (zipped == "in two terms"), (zlib.compress if zipped else bytes)(data)

    rng = np.random.default_rng(0)
    scans = [(np.sort(rng.uniform(35, 600, n)), np.rint(10 ** rng.uniform(0, 7, n))) for n in (2, 3, 50, 51)]
    run = read(write_mzml(tmp_path / "run", range(4), scans, pack=pack))
    masses, counts = map(np.concatenate, zip(*scans, strict=True))
    np.testing.assert_allclose(run.masses, masses, atol=1e-5)
    np.testing.assert_allclose(run.intensities, counts, rtol=0 if code == "positive integer" else 5e-4)


def test_a_damaged_numpress_array_gets_a_message(tmp_path):
    term = "MS-Numpress linear prediction compression"
    with pytest.raises(Flexp2Error, match="damaged"):
        read(write_mzml(tmp_path / "run", RUN.times, RUN.scans(), pack=lambda *_: ([term], bytes(range(1, 19)))))


def test_a_file_without_usable_spectra_says_what_it_holds(tmp_path):
    with pytest.raises(Flexp2Error, match="only 12 spectra of MS level 2"):
        read(write_mzml(tmp_path / "run", RUN.times, RUN.scans(), levels=[2] * 12))
    with pytest.raises(Flexp2Error, match=r"only chromatograms.*SIM as spectra"):
        read(write_mzml(tmp_path / "run", [], []))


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
