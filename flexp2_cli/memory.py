"""Settings for a process that is flexp2's own: the command, or a worker. A user's script keeps its own."""

import ctypes
import gc
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h
_LARGEST_REUSED, _MOST_KEPT = 32 << 20, 128 << 20  # bytes; glibc allows no more of the first


def manage_memory_lazily() -> None:
    # Importing Numba makes a great many objects that live to the end; searching them for garbage is slow.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # glibc hands each iteration's arrays back to the system, and fetching their pages again takes 7% of a study.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
