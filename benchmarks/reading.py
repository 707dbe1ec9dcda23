"""Time and memory of reading: large tables, a window of a 1 GB file, absurd files, and a folder of real runs.

    python benchmarks/reading.py [--runs FOLDER --interval 24.92:25.12]

Each case runs in a new process, so that imports count. It needs about 1.1 GB of temporary disk space.
The memory figures and the 2 GB cap need Linux. The exit code is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

CHILD = """
import json, sys, time
started = time.perf_counter()
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.windows import cut_slices
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_runs
from flexp2_cli.records.settings import BinSettings, ReadSettings
start, end = map(float, sys.argv[2].split(":"))
try:
    runs, _ = read_runs(find_inputs([sys.argv[1]]).files, ReadSettings(), (60 * start, 60 * end))
    outcome = f"{sum(map(len, cut_slices(runs, (start, end), BinSettings(), 3).times)):,} scans"
except Flexp2Error:
    outcome = "refused"
seconds, megabytes = time.perf_counter() - started, 0
if sys.platform == "linux":
    megabytes = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1e3
print(json.dumps([seconds, megabytes, outcome]))
"""
REPEATS = 3


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    interval: str
    seconds: float = np.inf
    megabytes: float = np.inf
    refused: bool = False


def write_table(path: Path, delimiter: str, decimal: str) -> Path:
    rng = np.random.default_rng(0)
    counts = rng.lognormal(6, 2, (10_000, 500)).astype(int) * (rng.random((10_000, 500)) < 0.5)
    with path.open("w") as file:
        print("time_s", *range(35, 535), sep=delimiter, file=file)
        for scan, row in enumerate(counts.tolist()):
            print(f"{0.25 * scan:.2f}".replace(".", decimal), delimiter.join(map(str, row)), sep=delimiter, file=file)
    return path


def write_andi(path: Path, scans: int, last_mz: float = 534, records: bool = False) -> Path:
    """Scans of 500 points at 20 Hz, 4 kB each."""
    rng = np.random.default_rng(0)
    masses = np.append(np.arange(35, 534), last_mz)
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        file.createDimension("scan_number", scans)
        file.createDimension("point_number", None if records else scans * 500)
        layout = {"scan_acquisition_time": "f8", "point_count": "i4", "mass_values": "f4", "intensity_values": "f4"}
        for name, kind in layout.items():
            file.createVariable(name, kind, ("point_number" if name.endswith("values") else "scan_number",))
        file["scan_acquisition_time"][:], file["point_count"][:] = np.arange(scans) / 20, 500
        for first in range(0, scans, 5000):
            count = min(5000, scans - first)
            points = slice(first * 500, (first + count) * 500)
            file["mass_values"][points] = np.tile(masses, count)
            file["intensity_values"][points] = 1e4 * rng.exponential(size=count * 500)
    return path


def claim_points(path: Path, points: int) -> Path:
    with path.open("r+b") as file:
        file.seek(4)
        file.write(points.to_bytes(4))
    return path


def cases(folder: Path) -> Iterator[Case]:
    yield Case("10,000 x 500 table, all of it", write_table(folder / "wide.csv", ",", "."), "0:42", 1.5)
    yield Case("the same with decimal commas", write_table(folder / "comma.csv", ";", ","), "0:42", 1.5)
    yield Case("12 s of a 1 GB ANDI file", write_andi(folder / "large.cdf", 250_000), "100:100.2", megabytes=250)
    claims = claim_points(write_andi(folder / "claims.cdf", 20, records=True), 2**31)
    yield Case("a header claiming 2^31 points", claims, "0:1", 2, refused=True)
    yield Case("an m/z of 1e9", write_andi(folder / "heavy.cdf", 20, last_mz=1e9), "0:1", 2, refused=True)


def measure(case: Case) -> bool:
    command = [sys.executable, "-c", CHILD, str(case.path), case.interval]
    trials = [json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) for _ in range(REPEATS)]
    seconds, megabytes, outcome = min(trials)
    met = seconds <= case.seconds and megabytes <= case.megabytes and (outcome == "refused") == case.refused
    print(f"| {case.name} | {seconds:.2f} s | {megabytes:.0f} MB | {outcome} | {'met' if met else 'MISSED'} |")
    return met


def whole_run_milliseconds(folder: Path) -> float:
    from flexp2_cli.prepare.binning import bin_run, common_channels
    from flexp2_cli.readers.runs.discover import find_inputs
    from flexp2_cli.readers.runs.load import read_run
    from flexp2_cli.records.settings import BinSettings, ReadSettings

    durations = []
    for file in find_inputs([folder]).files:
        started = time.perf_counter()
        run = read_run(file, ReadSettings())
        bin_run(run, common_channels([run], BinSettings()), BinSettings())
        durations.append(time.perf_counter() - started)
    return 1000 * float(np.median(durations))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=Path, help="a folder of real runs")
    parser.add_argument("--interval", default="24.92:25.12", help="minutes, within those runs")
    arguments = parser.parse_args()
    print("| Case | Time | Peak memory | Outcome | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        met = [measure(case) for case in cases(Path(folder))]
    if arguments.runs:
        met.append(measure(Case("one interval of the real runs", arguments.runs, arguments.interval)))
        print(f"One whole real run, read and binned: {whole_run_milliseconds(arguments.runs):.0f} ms (median)")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
