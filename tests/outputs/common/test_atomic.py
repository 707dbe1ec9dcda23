import errno
from pathlib import Path

import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_files, atomic_path


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_file_changes_only_when_it_is_complete(tmp_path):
    target = tmp_path / "a.csv"
    target.write_text("old")
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert contents(tmp_path) == {"a.csv": "new"}


def test_a_full_disk_gets_a_message_and_keeps_the_old_file(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(Flexp2Error, match=r"a\.csv: the disk is full"), atomic_path(tmp_path / "a.csv") as temporary:
        temporary.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents(tmp_path) == {"a.csv": "old"}


def test_several_files_change_together_or_not_at_all(tmp_path):
    for name in ("a", "stale"):
        (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_files(tmp_path, superseded=["stale"]) as stage:
        (stage / "a").write_text("new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "old", "stale": "old"}
    with atomic_files(tmp_path, superseded=["stale"]) as stage:
        (stage / "a").write_text("new")
    assert contents(tmp_path) == {"a": "new"}


def test_one_file_that_cannot_be_replaced_stops_all_of_them(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "z").mkdir()
    with pytest.raises(Flexp2Error, match="Cannot write"), atomic_files(tmp_path) as stage:
        for name in "az":
            (stage / name).write_text("new")
    assert (tmp_path / "a").read_text() == "old"


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    (tmp_path / ".flexp2-writing-0123abcd").mkdir()
    with atomic_files(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(Flexp2Error, match="disk is full"), atomic_files(tmp_path / "out"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_windows_will_not_replace_leaves_all_as_they_were(tmp_path, monkeypatch, has_links):
    def replace(file, target, replace=Path.replace):
        if target.name == "model.h5":
            raise PermissionError(errno.EACCES, "used by another process")
        return replace(file, target)

    def no_links(*_):
        raise OSError(errno.EPERM, "not supported")

    before = dict.fromkeys(("model.h5", "peaks.csv", "stale"), "old")
    for name in before:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", no_links)
    with pytest.raises(Flexp2Error, match=r"model\.h5.*another program"), atomic_files(tmp_path, ["stale"]) as stage:
        for name in ("model.h5", "peaks.csv", "added"):
            (stage / name).write_text("new")
    assert contents(tmp_path) == before
