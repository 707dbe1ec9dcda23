import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.runs.discover import SampleFile, find_inputs
from flexp2_cli.readers.runs.load import fingerprint, read_run
from flexp2_cli.records.settings import ReadSettings
from flexp2_cli.study.shared.cache import Fingerprints, cache_run, stamp

FILE = find_inputs([Path(__file__).parents[3] / "sample_data"]).files[0]


@pytest.fixture(scope="module")
def cached(tmp_path_factory):
    return cache_run(FILE, ReadSettings(), tmp_path_factory.mktemp("cache"))[0]


@given(st.floats(-0.1, 1.1), st.floats(0, 1))
def test_a_window_from_the_cache_equals_one_from_the_file(cached, start, length):
    first, last = cached.header.time_span
    window = tuple(round(first + share * (last - first), 3) + 0.0005 for share in (start, start + length))
    ours, plain = cached.read(window), read_run(FILE, ReadSettings(), window)
    for name, value in vars(plain).items():
        np.testing.assert_array_equal(getattr(ours, name), value, err_msg=name)


@pytest.mark.parametrize("part", ["scans", "points"])
def test_a_changed_byte_is_noticed_and_the_run_is_read_again(tmp_path, part):
    run = cache_run(FILE, ReadSettings(), tmp_path)[0]
    content = bytearray(run.file.read_bytes())
    content[getattr(run, part).position + 50] ^= 1
    run.file.write_bytes(content)
    with pytest.raises(Flexp2Error, match="damaged"):
        run.read()
    assert len(cache_run(FILE, ReadSettings(), tmp_path)[0].read().times) > 20


def test_a_hash_is_forgotten_when_its_file_changes(tmp_path):
    file = SampleFile("a", tmp_path / "a.cdf")
    file.path.write_bytes(b"one")
    Fingerprints(tmp_path).remember([(file, stamp(file), fingerprint(file))])
    assert Fingerprints(tmp_path).recall(file) == fingerprint(file)
    file.path.write_bytes(b"two")
    os.utime(file.path, (1, 1))
    assert Fingerprints(tmp_path).recall(file) is None
