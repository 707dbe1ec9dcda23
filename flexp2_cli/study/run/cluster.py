"""Workers on a Dask cluster. Each task carries its data and returns its result, so no file system is shared."""

import logging
import pickle
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Self

from flexp2_cli import version
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.study.shared.workers import WORKER_DIED, Failure, Result, Task, attempt

_CONNECT_SECONDS = 15
_SECONDS_WITHOUT_WORKERS = 300
_TASKS_PER_THREAD = 2
_RESUME = "Finished intervals are kept: repeat the command when it is back, or without --scheduler."


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise Flexp2Error('--scheduler needs an extra package. Install it: pip install "flexp2[cluster]"') from None
        # Its tracebacks would bury our one message about a lost connection.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise Flexp2Error(
                f"No Dask scheduler answers at {address} ({error}). Check the address, as in tcp://HOST:8786, "
                "and that `dask scheduler` is running."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(Exception):  # a scheduler that is gone cannot be told
            self._client.close()

    def map(
        self, load: Callable[[Task], Any], function: Callable[[Any], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result | Failure]]:
        """`load` runs here and `function` on a worker. Few tasks are under way at once, which bounds the memory."""
        try:
            yield from self._map(load, function, tasks)
        except Flexp2Error:
            raise
        except Exception:
            # Dask raises errors of many kinds, depending on the moment at which it loses its scheduler.
            raise self._lost() from None

    def _map(
        self, load: Callable[[Task], Any], function: Callable[[Any], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result | Failure]]:
        from distributed import wait

        waiting = deque(tasks)
        running: dict[Any, Task] = {}
        while waiting or running:
            room = _TASKS_PER_THREAD * self._await_threads()
            while waiting and len(running) < room:
                task = waiting.popleft()
                data = attempt(load, task)
                if isinstance(data, Failure):
                    yield task, data
                else:
                    parcel = zlib.compress(pickle.dumps((function, data)), 1)
                    running[self._client.submit(_work, version.__version__, parcel, pure=False)] = task
            if running:
                with suppress(TimeoutError, CancelledError), self._client.as_current():
                    wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.status in ("finished", "error", "cancelled")]:
                yield running.pop(future), self._outcome(future)

    def _await_threads(self) -> int:
        """The cluster's worker threads, once it has any."""
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        while time.monotonic() < deadline:
            if self._client.status != "running":
                raise self._lost()
            if threads := sum(self._client.nthreads().values()):
                return threads
            time.sleep(0.2)
        raise Flexp2Error(
            f"The Dask cluster at {self._address} has had no worker for {_SECONDS_WITHOUT_WORKERS} s. {_RESUME}"
        )

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result(timeout=_SECONDS_WITHOUT_WORKERS)
        except KilledWorker:
            return Failure(WORKER_DIED)
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from None
            return Failure(f"A Dask worker could not run it ({error!r}). Install the same flexp2 on every worker.")

    def _lost(self) -> Flexp2Error:
        return Flexp2Error(f"The connection to the Dask scheduler at {self._address} was lost. {_RESUME}")


def _work(client_version: str, parcel: bytes) -> Any:
    if client_version != version.__version__:
        return Failure(f"A Dask worker has flexp2 {version.__version__}. Install {client_version} on every worker.")
    return attempt(*pickle.loads(zlib.decompress(parcel)))
