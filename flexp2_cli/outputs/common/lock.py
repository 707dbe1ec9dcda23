"""One writer at a time in a result's folder."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import write_errors

LOCK_FILE = ".flexp2.lock"
_MARKER_FILE = ".flexp2.busy"  # where the file system has no locks, its existence is the lock
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be, and removes it again if nothing is put there."""
    is_new = not folder.exists()
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            if is_new and all(path.name == LOCK_FILE for path in folder.iterdir()):
                (folder / LOCK_FILE).unlink(missing_ok=True)
                folder.rmdir()


def _acquire(folder: Path) -> BaseFileLock:
    """The system's lock where there is one, since it ends with its process in whatever way that ends."""
    try:
        return _take(FileLock(folder / LOCK_FILE, timeout=0))
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
    return _take(SoftFileLock(folder / _MARKER_FILE, timeout=0))


def _take(lock: BaseFileLock) -> BaseFileLock:
    try:
        with warnings.catch_warnings(action="ignore"):  # newer versions of filelock fall back themselves, and say so
            lock.acquire()
    except Timeout:
        path = Path(lock.lock_file)
        raise Flexp2Error(
            f"Another flexp2 is already running in {path.parent} and has locked it with {path}. "
            "Wait until it has finished. If none is running on any computer, delete that file."
        ) from None
    return lock
