"""Numba's disk cache, made harmless: what cannot be read is compiled again, and what cannot be written is told."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_causes: list[str] = []  # why kernels could not be kept


class ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that it could need for compiling, which takes a third of a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # saving reads the index too
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._save_overload(sig, data)
        except Exception as error:
            _causes.append(f"{self.cache_path}: {getattr(error, 'strerror', None) or error}")


def keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher._cache = ForgivingCache(dispatcher.py_func)
    except (RuntimeError, OSError):
        _causes.append("neither flexp2's own folder nor your cache folder can be written")


def cache_warnings() -> list[str]:
    """At most one, about the kernels that this process has compiled."""
    return [
        f"The compiled solver cannot be stored ({cause}), so each command compiles it again, which takes about "
        "half a minute. Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to."
        for cause in _causes[:1]
    ]
