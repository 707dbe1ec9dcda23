"""Worker processes on this machine. Imports nothing heavy, so that a worker can limit BLAS before loading it."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any, Self, TypeVar

from flexp2_cli.blas import start_no_threads
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.memory import manage_memory_lazily

Task = TypeVar("Task")
Result = TypeVar("Result")

_ATTEMPTS = 2
_MAIN_MODULE = threading.Lock()
WORKER_DIED = "Its worker process died each time, perhaps for lack of memory. Use fewer --jobs, or a shorter interval."


class FatalError(Flexp2Error):
    """Such as a full disk, which must not pass for a bad input file."""


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""  # a traceback, for the log
    fatal: bool = False  # no fault of this task, so the others would fail too


def worker_count(jobs: int | None) -> int:
    """By default, one for each core that this process may use."""
    if jobs is not None and jobs < 0:
        raise Flexp2Error(f"jobs cannot be {jobs}. Give 1 or more, or leave it out to use every core.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return jobs or cores or 1


def attempt(function: Callable[[Task], Result], task: Task) -> Result | Failure:
    """Whatever goes wrong in one task must not stop the others."""
    try:
        return function(task)
    except Flexp2Error as error:
        return Failure(str(error), fatal=isinstance(error, FatalError))
    except MemoryError:
        return Failure("Out of memory. Use fewer --jobs, or a shorter interval.")
    except Exception as error:
        return Failure(f"A fault in flexp2 ({error!r}). Please report it with the log.", traceback.format_exc())


class LocalWorkers:
    """Each worker has a pool to itself, because one death breaks a whole pool and hides which task caused it.

    Workers start when they are first needed. They hold one end of a pipe and exit when the other end closes,
    which the system sees to even if this process is killed. Where no process can be started, as within a
    `multiprocessing.Pool`, this one does the work.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._is_alone = multiprocessing.current_process().daemon
        self._context = multiprocessing.get_context("spawn")
        self._watched, self._lifeline = self._context.Pipe(duplex=False)
        self._idle: list[ProcessPoolExecutor] = []
        self._pools: list[ProcessPoolExecutor] = []
        self._preparations: dict[Callable[[Any], Any], Future[Any]] = {}
        self._sequels: list[tuple[Future[Any], Callable[[Any], None]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._lifeline.close()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
        self._watched.close()

    def start(self, function: Callable[[None], None], count: int) -> None:
        """Have so many workers do this, while the caller goes on. Whether they succeed is not asked."""
        if not self._is_alone:
            self._idle += [self._submit(function, None)[0] for _ in range(count)]

    def prepare(self, function: Callable[[Task], Result], task: Task, then: Callable[[Result], None]) -> None:
        """Have one worker do this once, while the caller goes on. The next `map` waits, and calls `then`."""
        if function in self._preparations:
            return
        future: Future[Any] = Future()
        if self._is_alone:
            future.set_result(attempt(function, task))
        else:
            pool, future = self._submit(function, task)
            self._idle.append(pool)
        self._preparations[function] = future
        self._sequels.append((future, then))

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[tuple[Task, Result | Failure]]:
        """Each task with its outcome, as they finish. A task whose worker dies gets a second one.

        A task is taken only when a worker is free, so the caller can make the next while the workers are busy.
        """
        # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
        while wait(self._preparations.values(), timeout=0.5).not_done:
            pass
        while self._sequels:
            future, then = self._sequels.pop()
            if future.exception() is None and not isinstance(future.result(), Failure):
                then(future.result())
        if self._is_alone:
            yield from ((task, attempt(function, task)) for task in tasks)
        else:
            yield from self._map_in_workers(function, tasks)

    def _map_in_workers(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Result | Failure]]:
        fresh, again = ((task, 1) for task in tasks), list[tuple[Task, int]]()
        running: dict[Future[Any], tuple[ProcessPoolExecutor, Task, int]] = {}
        finished: list[tuple[Task, Result | Failure]] = []
        while True:
            while len(running) < self._jobs and (due := again.pop() if again else next(fresh, None)):
                pool, future = self._submit(function, due[0])
                running[future] = pool, *due
            yield from finished
            if not running:
                return
            finished = []
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                pool, task, tries = running.pop(future)
                try:
                    finished.append((task, future.result()))
                    self._idle.append(pool)
                except BrokenProcessPool:
                    if tries < _ATTEMPTS:
                        again.append((task, tries + 1))
                    else:
                        finished.append((task, Failure(WORKER_DIED)))

    def _submit(self, function: Callable[[Task], Any], task: Task) -> tuple[ProcessPoolExecutor, Future[Any]]:
        while self._idle:
            pool = self._idle.pop()
            with suppress(BrokenProcessPool):
                return pool, pool.submit(attempt, function, task)
        pool = ProcessPoolExecutor(1, self._context, _start_worker, (self._watched,))
        self._pools.append(pool)
        with _holding_ctrl_c(), _main_module_hidden():
            return pool, pool.submit(attempt, function, task)


class InProcess(LocalWorkers):
    """For a job that takes less time than workers need to start."""

    def __init__(self) -> None:
        super().__init__(0)
        self._is_alone = True


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process would import the user's script, and so run it again unless it has a `__main__` guard."""
    with _MAIN_MODULE:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = script


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """Where a new process inherits this, Ctrl-C cannot catch it with a traceback while it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(watched: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_no_threads()
    manage_memory_lazily()
    threading.Thread(target=_exit_with_parent, args=(watched,), daemon=True).start()


def _exit_with_parent(watched: Connection) -> None:
    with suppress(EOFError, OSError):
        watched.recv_bytes()
    os._exit(1)
