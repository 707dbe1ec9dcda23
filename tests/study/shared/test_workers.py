"""Tasks are built-in functions, because a spawned worker cannot import a test module."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from flexp2_cli.readers.tables.interval_list import read_intervals
from flexp2_cli.study.shared.workers import WORKER_DIED, Failure, LocalWorkers, attempt

pytestmark = pytest.mark.usefixtures("real_workers")
DIE = "__import__('os')._exit(9)"


def outcomes(tasks, jobs=2):
    with LocalWorkers(jobs) as workers:
        return dict(workers.map(eval, tasks))


def test_a_task_that_raises_or_kills_its_worker_does_not_stop_the_others():
    results = outcomes(["1 + 1", DIE, "1 / 0", "2 + 2", "3 + 3"])
    assert [results[task] for task in ("1 + 1", "2 + 2", "3 + 3")] == [2, 4, 6]
    assert results[DIE] == Failure(WORKER_DIED)
    assert "ZeroDivisionError" in results["1 / 0"].details


def test_a_task_whose_worker_dies_once_is_repeated(tmp_path):
    mark = f"__import__('pathlib').Path({str(tmp_path / 'tried')!r})"
    task = f"'done' if {mark}.exists() else ({mark}.touch(), {DIE})"
    assert outcomes([task], jobs=1) == {task: "done"}


def test_within_a_pool_the_work_is_done_in_the_pools_own_process():
    script = """if True:
        import os
        from flexp2_cli.study.shared.workers import LocalWorkers
        prepared = []
        with LocalWorkers(2) as workers:
            workers.start(print, 2)
            workers.prepare(abs, -3, prepared.append)
            process, failure = dict(workers.map(eval, ["__import__('os').getpid()", "1 / 0"])).values()
        raise LookupError(prepared, process == os.getpid(), "ZeroDivisionError" in failure.details)
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool, pytest.raises(LookupError) as report:
        pool.apply(exec, (script, {}))
    assert report.value.args == ([3], True, True)


def test_bad_input_keeps_its_message():
    assert attempt(read_intervals, Path("absent.csv")).message.startswith("absent.csv does not exist")


def test_a_worker_gives_blas_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    task = "[__import__('numpy'), max(p['num_threads'] for p in __import__('threadpoolctl').threadpool_info())][1]"
    assert outcomes([task]) == {task: 1}


def test_a_busy_worker_dies_when_its_parent_is_killed():
    task = "print(__import__('os').getpid(), flush=True) or __import__('time').sleep(100)"
    script = f"from flexp2_cli.study.shared.workers import LocalWorkers; list(LocalWorkers(1).map(eval, [{task!r}]))"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        assert worker.pid not in (parent.pid, os.getpid())
        parent.kill()
        # The pipe ends only once the worker, which shares it, has gone too.
        assert parent.communicate(timeout=30)[0] == b""
