"""flexp2 against MatCoupLy and TensorLy, side by side, on one thread.

python benchmarks/solver_speed.py [RUNS] [--intervals 13.50:13.72:3 ...] [--peer-starts 2]

RUNS is a folder of real runs, and each interval is start:end:rank; the defaults suit the wine data of
Vestner et al. (2016). Without RUNS, a simulated study of the same size is used.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matcouply.decomposition import parafac2_aoadmm
from tensorly.decomposition import parafac2
from tensorly.parafac2_tensor import parafac2_to_slices
from threadpoolctl import threadpool_limits
from timed_command import flexp2

from flexp2_cli.parafac2.data import Data, rotate_to_principal_axes, stack
from flexp2_cli.parafac2.flexible import fit_flexible
from flexp2_cli.parafac2.multistart import fit_starts
from flexp2_cli.parafac2.starts import random_start
from flexp2_cli.prepare.windows import cut_slices
from flexp2_cli.readers.runs.discover import find_inputs
from flexp2_cli.readers.runs.load import read_runs
from flexp2_cli.readers.tables.interval_list import read_intervals
from flexp2_cli.records.settings import BinSettings, FitSettings, ReadSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.resolve.interval import resolve_interval
from flexp2_cli.resolve.warmup import compile_kernels

WINE = ("13.50:13.72:3", "14.68:14.97:5", "16.55:16.80:3", "24.92:25.12:3")
STARTS = 10
REPEATS = 5


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def matcouply(slices: list[np.ndarray], rank: int, seed: int) -> Sequence[np.ndarray]:
    return parafac2_aoadmm(slices, rank, n_iter_max=1000, non_negative=True, random_state=seed).to_matrices()


def tensorly(slices: list[np.ndarray], rank: int, seed: int) -> Sequence[np.ndarray]:
    return parafac2_to_slices(parafac2(slices, rank, n_iter_max=1000, random_state=seed))


def peer(method: Callable[..., Sequence[np.ndarray]], slices: Slices, rank: int, starts: int) -> tuple[float, float]:
    """Seconds for ten starts, estimated from `starts`, and the lowest unexplained variance among those."""
    norm = np.linalg.norm(np.concatenate(slices.counts).astype(np.float64))
    scaled = [one.astype(np.float64) / norm for one in slices.counts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, fits = timed(lambda: [method(scaled, rank, seed) for seed in range(starts)])
    return seconds * STARTS / starts, min(((np.concatenate(fit) - np.concatenate(scaled)) ** 2).sum() for fit in fits)


def rotated(slices: Slices, axes: int) -> Data:
    return rotate_to_principal_axes(stack(slices.counts)[0], axes)


def arithmetic_rate(slices: Slices, rank: int) -> float:
    """Operations per second in the solver's loop, counting only the products of its steps."""
    data = rotated(slices, rank + 4)
    (axes, scans), channels = data.scores.shape, data.basis.shape[1]
    guess = random_start(data, rank, np.random.default_rng(0))
    seconds, fit = timed(lambda: fit_flexible(data, guess, FitSettings(max_iter=200, tol=0)), REPEATS)
    products = 2 * rank * axes * (scans + channels) + rank**2 * (4.5 * scans + 3 * channels) + 2 * rank * scans
    return 2 * products * len(fit.costs) / seconds


def compare(runs: Path, interval: tuple[float, float], rank: int, peer_starts: int, out: Path) -> None:
    window = (60 * interval[0], 60 * interval[1])
    slices = cut_slices(read_runs(find_inputs([runs]).files, ReadSettings(), window)[0], interval, BinSettings(), rank)
    plain = FitSettings(rank=rank, refine=False, deskew="off")
    with threadpool_limits(1):
        ours, model = timed(lambda: resolve_interval(slices, plain), REPEATS)
        solver, _ = timed(lambda: fit_starts(rotated(slices, len(slices.mz)), rank, plain, 1), REPEATS)
        rate = arithmetic_rate(slices, rank)
        peers = {method.__name__: peer(method, slices, rank, peer_starts) for method in (matcouply, tensorly)}
    words = ("fit", runs, "--interval", "{}:{}".format(*interval), "--rank", rank, "-o", out, "--force")
    whole = float(np.median([flexp2(*words, "--no-plots").seconds for _ in range(REPEATS)]))
    print(f"\n{interval[0]}:{interval[1]}, rank {rank}")
    print(f"  flexp2     {ours:7.3f} s  unexplained {1 - model.diagnostics.explained_variance:.4%}")
    for name, (seconds, unexplained) in peers.items():
        ratios = (
            f"{seconds / solver:.0f}x the solver ({solver:.3f} s); {seconds / ours:.0f}x with error bars and grades"
        )
        print(f"  {name:10} {seconds:7.1f} s  unexplained {unexplained:.4%}  {ratios}")
    print(f"  whole command {whole:.2f} s: {peers['tensorly'][0] / whole:.1f}x tensorly; with plots {flexp2(*words)}")
    print(f"  solver loop {rate / 1e9:.2f} GFLOP/s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="?")
    parser.add_argument("--intervals", nargs="+", default=WINE)
    parser.add_argument("--peer-starts", type=int, default=2)
    args = parser.parse_args()
    compile_kernels(print)
    square = np.random.default_rng(0).random((1000, 1000))
    with threadpool_limits(1):
        print(f"Matrix multiplication: {2 / timed(lambda: square @ square, 5)[0]:.1f} GFLOP/s")
    with tempfile.TemporaryDirectory() as scratch:
        runs, cases = args.runs, [tuple(map(float, text.split(":"))) for text in args.intervals]
        if runs is None:
            runs = Path(scratch, "runs")
            flexp2("simulate", "-o", runs, "--samples", 39)
            cases = [(one.start, one.end, one.rank) for one in read_intervals(runs / "truth" / "intervals.csv")]
        for start, end, rank in cases:
            compare(runs, (start, end), int(rank), args.peer_starts, Path(scratch, "out"))


if __name__ == "__main__":
    main()
