"""One writer at a time in a study's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.atomic import write_errors

LOCK_FILE = ".flexp2.lock"


@contextmanager
def locked(folder: Path) -> Iterator[FileLock]:
    """The lock is the system's, which releases it when its process ends in any way."""
    lock = FileLock(folder / LOCK_FILE, timeout=0)
    with write_errors(folder):
        try:
            lock.acquire()
        except Timeout:
            raise Flexp2Error(
                f"Another flexp2 is already running in {folder} and has locked it. Wait until it has finished."
            ) from None
    try:
        yield lock
    finally:
        lock.release()
