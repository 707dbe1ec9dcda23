"""Running flexp2 as a user does, while watching its time and memory."""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of the largest process

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.0f} s of CPU), largest process {self.peak_mb:.0f} MB"


def flexp2(*words: object, cores: int | None = None, source: Path | None = None) -> Cost:
    """`cores` confines the command and its workers, where the system allows that. `source` holds another version."""
    messages = tempfile.TemporaryFile()  # noqa: SIM115
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "flexp2_cli", *map(str, words), "--quiet"], stderr=messages, cwd=source
    )
    process = psutil.Process(child.pid)
    if cores and hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:cores])
    peaks, cpu, ended = [0], {}, threading.Event()

    def watch() -> None:
        while not ended.wait(0.1):  # more often, and this would take a core from the command
            with suppress(psutil.Error):
                for member in (process, *process.children()):
                    peaks.append(member.memory_info().rss)
                    cpu[member.pid] = sum(member.cpu_times()[:2])

    threading.Thread(target=watch, daemon=True).start()
    child.wait()
    seconds = time.perf_counter() - began
    ended.set()
    if child.returncode:
        messages.seek(0)
        sys.exit(f"flexp2 {words[0]} exited with {child.returncode}:\n{messages.read().decode(errors='replace')}")
    return Cost(seconds, sum(cpu.values()), max(peaks) / 1e6)
