"""What holds for every format."""

import threading
import warnings
from pathlib import Path

import psutil
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.runs.load import read_runs
from flexp2_cli.records.settings import ReadSettings
from tests.readers.runs import run_files as files
from tests.readers.runs.run_files import grid, read

RUN = grid()
WRITERS = {
    "andi": files.andi_of,
    "netcdf-4": lambda path, run: files.andi_of(path, run, container="NETCDF4"),
    "mzml": lambda path, run: files.write_mzml(path, run.times, run.scans()),
    "masshunter": lambda path, run: files.write_masshunter(path, run.times, run.scans()),
    "table": lambda path, run: files.write_table(path, files.wide_rows(run)),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_refused_file_leaves_nothing_held_while_its_error_lives(tmp_path, write):
    bad, good = grid(150, range(50, 550), filled=1), write(tmp_path / "good", RUN)
    bad.times[0] = 1e7
    read(good)  # importing a library may add filters
    filters, found = list(warnings.filters), []
    with pytest.raises(Flexp2Error, match="scan time") as refusal:
        read(write(tmp_path / "bad", bad))
    other = threading.Thread(target=lambda: found.append(read(good).sample), daemon=True)
    other.start(), other.join(20)
    assert (found, warnings.filters) == (["good"], filters), refusal.value
    assert [file for file in psutil.Process().open_files() if file.path.startswith(str(tmp_path))] == []


def test_the_polarity_is_what_the_file_says_of_the_scans_that_are_kept(tmp_path):
    plus, minus, content = "positive scan", "negative scan", (RUN.times, RUN.scans())
    long = grid(24)
    said = {
        files.andi_of(tmp_path / "a", RUN): "",
        files.andi_of(tmp_path / "b", RUN, attributes={"test_ionization_polarity": "Negative Polarity"}): "negative",
        files.write_mzml(tmp_path / "c", *content, labels=[minus] * 12): "negative",
        files.write_mzml(tmp_path / "d", *content, labels=[plus, minus] * 6): "positive",
        files.write_mzml(tmp_path / "e", long.times, long.scans(), labels=[plus] * 12 + [minus] * 12): "mixed",
        files.write_mzxml(tmp_path / "f", *content, attributes=['polarity="+"'] * 12): "positive",
    }
    _, sources = read_runs([SampleFile(path.name, path) for path in said], ReadSettings())
    assert {Path(source.path): source.polarity for source in sources} == said
