"""Running flexp2 as a user does, while watching its time and memory."""

import sys
import tempfile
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
    process = psutil.Popen(
        [sys.executable, "-m", "flexp2_cli", *map(str, words), "--quiet"], stderr=messages, cwd=source
    )
    if cores and hasattr(process, "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:cores])
    peak, cpu = 0, {}
    while process.poll() is None:
        with suppress(psutil.Error):
            for member in (process, *process.children()):
                peak = max(peak, member.memory_info().rss)
                cpu[member.pid] = sum(member.cpu_times()[:2])
        time.sleep(0.005 if time.perf_counter() - began < 5 else 0.1)
    if process.returncode:
        messages.seek(0)
        sys.exit(f"flexp2 {words[0]} exited with {process.returncode}:\n{messages.read().decode(errors='replace')}")
    return Cost(time.perf_counter() - began, sum(cpu.values()), peak / 1e6)
