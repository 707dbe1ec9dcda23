import zipfile
from pathlib import Path

import h5py
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_runs
from flexp2_cli.records.settings import ReadSettings
from tests.readers.runs.run_files import andi_of, grid, read, wide_rows, write_agilent, write_table


def make_runs(folder, *names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        andi_of(folder / name, grid(seed=seed))


def samples(*patterns):
    return [file.sample for file in find_inputs(patterns).files]


def test_a_folder_gives_its_runs_and_lists_the_rest(tmp_path):
    make_runs(tmp_path, "b.CDF", "no extension", "._b.CDF", "c.cdf.part", "old/d.cdf")
    write_table(tmp_path / "a.txt", wide_rows(grid()), delimiter="\t")
    write_agilent(tmp_path / "e.D", grid())
    h5py.File(tmp_path / "model.h5", "w").close()
    clutter = {
        "notes.txt": "The time, mass and intensity were fine.\ntime mass intensity\nScan 1 to 200\n",
        "samples.csv": "name,day,batch,vial\n" + "wine,1,2,3\n" * 30,
        "intervals.csv": "start,end,rank,name\n" + "1.5,1.7,3,\n" * 30,
        "peaks.csv": "peak,retention_time,1,2,3\n1,5.1,10,20,30\n",
        "spectra.msp": "Name: x\nRETENTIONTIME: 5\nNum Peaks: 2\n43 999\n57 100\n",
        "Thumbs.db": "\0\1\2\3",
        "empty.txt": "",
    }
    for name, text in clutter.items():
        (tmp_path / name).write_text(text)
    found = find_inputs([tmp_path])
    assert [file.sample for file in found.files] == ["a", "b", "e", "no extension"]
    skipped = {Path(line.rsplit(": ", 1)[0]).name for line in found.skipped}
    assert skipped == {*clutter, "._b.CDF", "model.h5"}
    assert [Path(line.split()[0]).name for line in found.warnings if "identical" not in line] == ["c.cdf.part", "old"]


def test_what_may_be_a_run_in_another_format_is_warned_of_unless_its_export_is_there(tmp_path):
    make_runs(tmp_path, "a.cdf", "copies/a.cdf")
    for name in ("a.raw", "b.raw", "c.zip", "photo.png"):
        (tmp_path / name).write_bytes(bytes(range(256)))
    assert [Path(line.split()[0]).name for line in find_inputs([tmp_path]).warnings] == ["b.raw", "c.zip"]


def test_brackets_in_a_folder_are_no_pattern(tmp_path):
    make_runs(tmp_path, "May [2]/a.cdf")
    assert samples(tmp_path / "May [2]" / "*.cdf") == ["a"]


def test_what_may_be_a_damaged_run_is_not_skipped(tmp_path):
    (tmp_path / "empty.cdf").touch()
    (tmp_path / "junk.cdf").write_text("Access denied")
    (tmp_path / "blank.csv").touch()
    (tmp_path / "cut.csv").write_text("tim")
    write_table(tmp_path / "headless.csv", wide_rows(grid(scans=30))[1:])
    (tmp_path / "masshunter.D").mkdir()
    assert samples(tmp_path) == samples(tmp_path / "*") == ["blank", "cut", "empty", "headless", "junk", "masshunter"]


def test_names_and_order_do_not_depend_on_how_files_are_given(tmp_path, monkeypatch):
    make_runs(tmp_path, "mon/a.cdf", "tue/a.cdf", "tue/b.1.cdf", "tue/c.cdf", "tue/c.nc")
    expected = ["b.1", "c.cdf", "c.nc", "mon/a", "tue/a"]
    assert samples(tmp_path / "tue", tmp_path / "mon") == samples(tmp_path / "**") == expected
    monkeypatch.chdir(tmp_path / "tue")
    assert samples(".", "../mon/*.cdf") == expected


def test_a_name_with_brackets_is_no_glob(tmp_path):
    make_runs(tmp_path, "a[1].cdf", "a1.cdf")
    assert samples(tmp_path / "a[1].cdf") == ["a[1]"]


def test_the_same_run_twice_is_warned_of(tmp_path):
    make_runs(tmp_path, "a.cdf", "b.cdf")
    (tmp_path / "copy.cdf").write_bytes((tmp_path / "a.cdf").read_bytes())
    found = find_inputs([tmp_path, tmp_path / "b.cdf"])
    assert [file.sample for file in found.files] == ["a", "b", "copy"]
    assert ["given twice" in found.warnings[0], "identical" in found.warnings[1], len(found.warnings)] == [1, 1, 2]


@pytest.mark.parametrize(("name", "cause"), [("x.cdf", "does not exist"), ("*.cdf", "No file matches"), ("", "No GC")])
def test_nothing_to_read_is_an_error(tmp_path, name, cause):
    with pytest.raises(Flexp2Error, match=cause):
        find_inputs([tmp_path / name])


def test_a_zip_named_cdf_is_called_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.cdf", "w") as archive:
        archive.writestr("run.cdf", "CDF")
    with pytest.raises(Flexp2Error, match=r"run\.cdf is a ZIP archive.*Unpack"):
        read(tmp_path / "run.cdf")


def test_a_file_without_permission_is_kept_and_gets_its_message(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    make_runs(tmp_path, "a.cdf")
    monkeypatch.setattr(Path, "open", refuse)  # the tests may run as a user who can read anything
    with pytest.raises(Flexp2Error, match=r"a\.cdf cannot be read: Permission denied"):
        read(find_inputs([tmp_path]).files[0].path)


def test_many_runs_come_with_their_fingerprints_or_the_first_error(tmp_path):
    make_runs(tmp_path, "a.cdf", "b.cdf")
    runs, inputs = read_runs(find_inputs([tmp_path]).files, ReadSettings(), (300, 301))
    assert [(len(run.times), file.name) for run, file in zip(runs, inputs, strict=True)] == [(3, "a.cdf"), (3, "b.cdf")]
    (tmp_path / "a.cdf").write_bytes(b"")
    with pytest.raises(TruncatedFileError, match="is empty"):
        read_runs(find_inputs([tmp_path]).files, ReadSettings())
