import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.records.settings import BinSettings
from tests.readers.runs.run_files import Grid, assert_holds, grid, read, write_agilent, write_masshunter

RUN = grid()
RUN.counts[3] = 0
RUN.counts /= 8  # the decimals count


def written(tmp_path, **options):
    return write_masshunter(tmp_path / "run.D", RUN.times, RUN.scans(), **options)


@pytest.mark.parametrize("types", [("<f8", "<f8"), ("<f8", "<f4"), ("<f4", "<f4")])
@pytest.mark.parametrize("profile", [False, True])
def test_centroids_of_every_width_are_read(tmp_path, types, profile):
    run = read(written(tmp_path, types=types, profile=profile))
    assert_holds(run, RUN)
    assert (run.format, run.polarity, run.warnings) == ("masshunter", "positive", ())


def test_a_folder_is_one_sample_and_its_data_ms_comes_first(tmp_path):
    (file,) = find_inputs([written(tmp_path).parent]).files
    assert file.sample == "run"
    assert read(write_agilent(file.path, grid())).format == "agilent"


@pytest.mark.parametrize(
    ("field", "values", "warning"),
    [("ScanType", [1, 2], "SIM scans"), ("MSLevel", [1, 2], "not MS1"), ("IonPolarity", [0, 1], "negative")],
)
def test_scans_of_another_kind_are_left_out(tmp_path, field, values, warning):
    run = read(written(tmp_path, **{field: values * 6}))
    assert_holds(run, Grid(RUN.times[::2], RUN.mz, RUN.counts[::2]))
    assert warning in run.warnings[0]


@pytest.mark.parametrize("name", ["MSScan.bin", "MSPeak.bin"])
def test_an_unfinished_copy_is_called_truncated(tmp_path, name):
    file = written(tmp_path) / "AcqData" / name
    data = file.read_bytes()
    cut = [data[:size] for size in (*range(0, len(data), 41), len(data) - 54, len(data) - 1)]
    for content in (*cut, data[:-216].ljust(len(data), b"\0")):
        file.write_bytes(content)
        with pytest.raises(TruncatedFileError):
            read(tmp_path / "run.D")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("Contents.xml", "<Contents><AcqStatus>1</AcqStatus></Contents>", "has not finished"),
        ("MSScan.xsd", "<schema/>", "does not know. Convert"),
        ("MSScan.xsd", "<schema", "damaged"),
        ("MSTS.xml", "<a><NumOfScans>2</NumOfScans></a>", "does not hold the 2 scans"),
    ],
)
def test_files_that_do_not_describe_the_scans_are_refused(tmp_path, name, text, cause):
    (written(tmp_path) / "AcqData" / name).write_text(text)
    with pytest.raises(Flexp2Error, match=cause):
        read(tmp_path / "run.D")


@pytest.mark.parametrize("options", [{"BasePeakMZ": [300] * 12}, {"types": ("<f4", "<i4")}])
def test_flight_times_and_other_encodings_are_not_taken_for_masses_and_counts(tmp_path, options):
    with pytest.raises(Flexp2Error, match=r"plain masses and counts.*mzML"):
        read(written(tmp_path, **options))


def test_a_real_folder_agrees_with_its_data_ms(real_data):
    ours, theirs = read(real_data / "masshunter/yellow.D"), read(real_data / "agilent/yellow.D")
    np.testing.assert_allclose(ours.times, theirs.times, atol=1e-3)
    # data.ms rounds each intensity to whole counts, and to 14 bits.
    np.testing.assert_allclose(ours.intensities.sum(), theirs.intensities.sum(), rtol=1e-5)
    totals = [bin_run(run, np.arange(100, 301), BinSettings()).sum(1) for run in (ours, theirs)]
    np.testing.assert_allclose(*totals, rtol=2e-4, atol=5)
