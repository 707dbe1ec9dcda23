"""Running flexp2 as a user does, while watching its time and memory."""

import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

_PROGRESS = ("Reading", "Fitting", "Measuring", "Writing")


class Step(NamedTuple):
    title: str
    seconds: float
    peak_mb: float


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of the largest process
    steps: list[Step]

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.0f} s of CPU), largest process {self.peak_mb:.0f} MB"


def flexp2(*words: object, cores: int | None = None, source: Path | None = None) -> Cost:
    """`cores` confines the command and its workers, where the system allows that. `source` holds another version."""
    began, command = time.perf_counter(), [sys.executable, "-m", "flexp2_cli", *map(str, words)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, cwd=source)
    process = psutil.Process(child.pid)
    if cores and hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:cores])
    sizes, cpu, ended = [], {}, threading.Event()

    def watch() -> None:
        while not ended.wait(0.1):  # more often, and this would take a core from the command
            with suppress(psutil.Error):
                for member in (process, *process.children()):
                    sizes.append((time.perf_counter(), member.memory_info().rss / 1e6))
                    cpu[member.pid] = sum(member.cpu_times()[:2])

    def peak(start: float, end: float) -> float:
        return max((size for moment, size in sizes if start <= moment <= end), default=0.0)

    threading.Thread(target=watch, daemon=True).start()
    lines = [(time.perf_counter(), line.decode(errors="replace").strip()) for line in child.stderr]
    child.wait()
    finished = time.perf_counter()
    ended.set()
    if child.returncode:
        sys.exit("\n".join([f"flexp2 {words[0]} exited with {child.returncode}:", *(line for _, line in lines)]))
    marks = [(began, "Starting"), *(mark for mark in lines if mark[1].startswith(_PROGRESS)), (finished, "")]
    steps = [Step(title, end - start, peak(start, end)) for (start, title), (end, _) in pairwise(marks)]
    return Cost(finished - began, sum(cpu.values()), peak(began, finished), steps)
