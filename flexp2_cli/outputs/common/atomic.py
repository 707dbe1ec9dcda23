"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from flexp2_cli.errors import Flexp2Error

_STAGE_PREFIX = ".flexp2-writing-"
_BACKUP = ".before"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it when the block succeeds."""
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.tmp{path.suffix}")
    try:
        with write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            _flush(temporary)
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def atomic_files(folder: Path, superseded: Sequence[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` only once all of them are written.

    Files that match a `superseded` pattern and were not written again are removed.
    """
    stage = folder / f"{_STAGE_PREFIX}{secrets.token_hex(4)}"
    is_new = not os.path.lexists(folder)
    try:
        with write_errors(folder):
            for left_by_a_killed_process in folder.glob(f"{_STAGE_PREFIX}*"):
                shutil.rmtree(left_by_a_killed_process, ignore_errors=True)
            stage.mkdir(parents=True)
            yield stage
            _move_in(stage, folder, {file for pattern in superseded for file in folder.glob(pattern)})
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message with its remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause, remedy = "the disk is full", "Free some space, or write to another disk."
        elif isinstance(error, PermissionError):
            cause, remedy = "permission denied", "Close it if another program has it open, or write somewhere else."
        else:
            cause, remedy = (error.strerror or str(error)).lower(), "Write somewhere else."
        raise Flexp2Error(f"Cannot write {path}: {cause}. {remedy}") from None


def _move_in(stage: Path, folder: Path, superseded: set[Path]) -> None:
    # The HDF5 file goes last, so that after a kill it never vouches for tables that were not written.
    written = sorted((file for file in stage.rglob("*") if file.is_file()), key=lambda file: file.suffix == ".h5")
    moves = {folder / file.relative_to(stage): file for file in written}
    for file in written:
        _flush(file)
    for target in {*moves, *superseded}:
        _check_replaceable(target)
    # A file that a viewer has open on Windows can be written but not replaced, which shows only on trying.
    (stage / _BACKUP).mkdir()
    undo: list[tuple[Path, Path | None]] = []
    try:
        for target in (*(superseded - set(moves)), *moves):
            with write_errors(target):
                backup = _backed_up(target, stage / _BACKUP / str(len(undo)))
                _put(moves.get(target), target)
            undo.append((target, backup))
    except BaseException:
        for target, backup in reversed(undo):
            with suppress(OSError):
                _put(backup, target)
        raise


def _backed_up(file: Path, backup: Path) -> Path | None:
    if not file.exists():
        return None
    try:
        backup.hardlink_to(file)
    except (OSError, NotImplementedError):
        shutil.copy2(file, backup)
    return backup


def _put(file: Path | None, target: Path) -> None:
    """None removes the target."""
    if file is None:
        target.unlink(missing_ok=True)
    else:
        target.parent.mkdir(exist_ok=True)
        file.replace(target)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _check_replaceable(target: Path) -> None:
    """Excel locks the files that it has open; finding that out halfway would leave a mix of old and new."""
    if target.exists():
        with write_errors(target):
            target.open("r+b").close()
