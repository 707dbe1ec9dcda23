"""What holds for every format."""

import threading
import warnings

import psutil
import pytest

from flexp2_cli.errors import Flexp2Error
from tests.readers.runs import run_files as files
from tests.readers.runs.run_files import grid, read

WRITERS = {
    "andi": files.andi_of,
    "netcdf-4": lambda path, run: files.andi_of(path, run, container="NETCDF4"),
    "mzml": lambda path, run: files.write_mzml(path, run.times, run.scans()),
    "table": lambda path, run: files.write_table(path, files.wide_rows(run)),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_refused_file_leaves_nothing_held_while_its_error_lives(tmp_path, write):
    bad, good = grid(150, range(50, 550), filled=1), write(tmp_path / "good", grid())
    bad.times[0] = 1e7
    read(good)  # importing a library may add filters
    filters, found = list(warnings.filters), []
    with pytest.raises(Flexp2Error, match="scan time") as refusal:
        read(write(tmp_path / "bad", bad))
    other = threading.Thread(target=lambda: found.append(read(good).sample), daemon=True)
    other.start(), other.join(20)
    assert (found, warnings.filters) == (["good"], filters), refusal.value
    assert str(tmp_path / "bad") not in [file.path for file in psutil.Process().open_files()]
