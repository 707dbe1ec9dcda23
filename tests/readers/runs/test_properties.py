import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.windows import crop_run
from flexp2_cli.readers.common.formats import content_file
from flexp2_cli.readers.runs.discover import find_inputs
from tests.readers.runs import run_files as files

WRITERS = {
    "classic": lambda path, run: files.andi_of(path, run),
    "64-bit": lambda path, run: files.andi_of(path, run, container="NETCDF3_64BIT_OFFSET", records=False),
    "netcdf4": lambda path, run: files.andi_of(path, run, container="NETCDF4"),
    "wide": lambda path, run: files.write_table(path, files.wide_rows(run)),
    "long": lambda path, run: files.write_table(path, files.long_rows(run)),
    "transposed": lambda path, run: files.write_table(path, files.transposed_rows(run), delimiter="\t"),
    "mzml": lambda path, run: files.write_mzml(path, run.times, run.scans()),
    "agilent": files.write_agilent,
}


@st.composite
def runs(draw):
    steps = draw(st.lists(st.integers(10, 2000), min_size=2, max_size=5))
    mz = sorted(draw(st.sets(st.integers(10, 1500), min_size=2, max_size=9)))
    counts = draw(arrays(int, (len(steps), len(mz)), elements=st.just(0) | st.integers(1, 16000)))
    counts[:, draw(st.integers(0, len(mz) - 1))] += 1  # a long table cannot hold an empty scan
    # One list of ions in every other scan is how a file without labels shows SIM scans.
    assume(len(counts) < 5 or len({tuple(scan > 0) for scan in counts[::2]}) > 1)
    return files.Grid(300 + np.cumsum(steps) / 1000, np.array(mz, float), counts.astype(float))


@pytest.mark.parametrize("kind", WRITERS)
@given(run=runs(), start=st.floats(299, 305), length=st.floats(0, 5))
def test_what_is_written_is_read_whole_or_by_window(tmp_path_factory, kind, run, start, length):
    path = WRITERS[kind](tmp_path_factory.mktemp("written") / "run", run)
    whole, window = files.read(path), (start, start + length)
    files.assert_holds(whole, run)
    part, cropped = files.read(path, window), crop_run(whole, window)
    for field in ("times", "offsets", "masses", "intensities", "time_span", "mz_span", "mz_census"):
        assert np.array_equal(getattr(part, field), getattr(cropped, field))


@pytest.fixture(scope="module", params=WRITERS)
def sample(request, tmp_path_factory):
    path = WRITERS[request.param](tmp_path_factory.mktemp("damaged") / "run", files.grid(scans=5))
    return path, content_file(path).read_bytes()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60)
@given(
    changes=st.lists(st.tuples(st.integers(0, 10**6), st.binary(min_size=1, max_size=4)), max_size=3),
    cut=st.none() | st.integers(0, 10**6),
)
def test_damage_gives_a_sound_run_or_a_message(sample, changes, cut):
    path, original = sample
    data = bytearray(original)
    for place, replacement in changes:
        data[place % len(original) : place % len(original) + len(replacement)] = replacement
    content_file(path).write_bytes(data if cut is None else data[: cut % len(data)])
    try:
        run = files.read(find_inputs([path.parent]).files[0].path)
    except Flexp2Error as error:
        assert str(path.parent) in str(error)
    else:
        assert np.all(np.diff(run.times) > 0)
        assert run.offsets[-1] == len(run.masses) == np.isfinite(run.intensities).sum()
        assert np.all(run.masses > 0)
