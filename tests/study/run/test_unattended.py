"""Real processes: killed, interrupted, and on a cluster that listens on 127.0.0.1 only."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from flexp2_cli.study.run import cluster


@contextmanager
def started(*words, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def models(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("intervals/*/model.h5")}


def test_a_killed_run_resumes_on_more_workers_to_the_same_table(runs, finished, tmp_path):
    with started("flexp2_cli", "run", runs, "-o", tmp_path, "--jobs", 1) as process:
        wait_until(lambda: models(tmp_path))
        workers = psutil.Process(process.pid).children()
    wait_until(lambda: not any(map(alive, workers)))
    done = models(tmp_path)
    assert len(done) < len(models(finished))
    with started("flexp2_cli", "run", runs, "-o", tmp_path, "--jobs", 2, "--no-plots") as process:
        assert process.wait(120) == 0
    assert done.items() <= models(tmp_path).items()
    assert (tmp_path / "peaks.csv").read_bytes() == (finished / "peaks.csv").read_bytes()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one group of processes")
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_sigterm_leave_no_worker_and_no_traceback(runs, tmp_path, sent):
    options = {"stderr": subprocess.PIPE, "process_group": 0, "preexec_fn": lambda: signal.signal(2, signal.SIG_DFL)}
    with started("flexp2_cli", "run", runs, "-o", tmp_path, "--jobs", 1, **options) as process:
        wait_until(lambda: models(tmp_path))
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, sent)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: not any(map(alive, workers)))
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "interrupted"


def test_a_cluster_that_loses_a_worker_gives_the_local_table(runs, finished, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
            )
        )
        address = scheduler.scheduler_address
        words = (
            "distributed.cli.dask_worker",
            address,
            *local,
            "--no-nanny",
            "--nthreads",
            1,
            "--local-directory",
            tmp_path,
        )
        workers = {name: stack.enter_context(started(*words, "--name", name, cwd=tmp_path)) for name in "ab"}
        scheduler.wait_for_workers(2, timeout=120)
        run = stack.enter_context(
            started("flexp2_cli", "run", runs, "-o", tmp_path / "out", "--scheduler", address, "--no-plots")
        )
        (doomed,) = (state for state in scheduler.scheduler.workers.values() if state.name == "a")
        wait_until(lambda: doomed.processing)
        workers["a"].kill()
        assert run.wait(120) == 0
    assert (tmp_path / "out" / "peaks.csv").read_bytes() == (finished / "peaks.csv").read_bytes()


def test_a_scheduler_that_does_not_answer_gets_a_message(command, runs, study, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        result = command("run", runs, "-o", study, "--seed", 1, "--scheduler", address, code=1)
    assert f"No Dask scheduler answers at {address}" in result.stderr


@pytest.mark.parametrize("step", ["nthreads", "submit"])
def test_a_scheduler_that_is_lost_gets_a_message(command, runs, study, finished, monkeypatch, step):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}

    original = getattr(distributed.Client, step)

    def lose_it_first(client, *arguments, **keywords):
        client.close()
        return original(client, *arguments, **keywords)

    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **options) as local:
        monkeypatch.setattr(distributed.Client, step, lose_it_first)
        result = command("run", runs, "-o", study, "--seed", 1, "--scheduler", local.scheduler_address, code=1)
    assert "was lost. Finished intervals are kept" in result.stderr
    assert (study / "peaks.csv").read_bytes() == (finished / "peaks.csv").read_bytes()


def test_a_worker_with_another_version_refuses_the_task():
    assert "Install 0.0.0 on every worker" in cluster._work("0.0.0", b"").message
