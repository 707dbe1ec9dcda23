"""How long `flexp2 --help` takes, and the first fit, which compiles the solver.

python benchmarks/startup.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from timed_command import flexp2

HELP = (sys.executable, "-m", "flexp2_cli", "--help")
RUNS = Path(__file__).parent.parent / "sample_data"


def fit(out: Path) -> float:
    return flexp2("fit", RUNS, "--interval", "10.04:10.295", "-o", out).seconds


def main() -> None:
    times = timeit.repeat(lambda: subprocess.run(HELP, capture_output=True, check=True), number=1, repeat=11)
    print(f"--help: {statistics.median(times):.3f} s")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["NUMBA_CACHE_DIR"] = str(scratch / "alone")
        print(f"First fit: {fit(scratch / 'a'):.1f} s; second: {fit(scratch / 'b'):.1f} s", flush=True)
        os.environ["NUMBA_CACHE_DIR"] = str(scratch / "together")
        with ThreadPoolExecutor(2) as pool:
            slower = max(pool.map(fit, (scratch / "c", scratch / "d")))
        print(f"Two first fits at once: {slower:.1f} s; the next: {fit(scratch / 'e'):.1f} s")
        tables = {(scratch / out / "peaks.csv").read_bytes() for out in "abcde"}
        print(f"Identical tables: {len(tables) == 1}")


if __name__ == "__main__":
    main()
