"""BLAS gets one thread: the matrices are small, and with more it rounds differently from one machine load to the next.

Imports nothing heavy, so that a new worker can say so before BLAS is loaded.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_lock, _limit = threading.Lock(), ExitStack()
_users = 0


def start_no_threads() -> None:
    """For a worker process, before it imports numpy."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted only when the last thread is done with it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the kernels use scipy's BLAS, which must be loaded to be found)

    return ThreadpoolController()
