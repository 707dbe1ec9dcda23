"""The commands that users wait for, against an earlier commit, in turns.

python benchmarks/against_release.py WINE [RUNS ...] [--commit HEAD] [--repeats 5]

`run` is timed on every folder; `fit` and `apply` on the first.
"""

import argparse
import io
import os
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

from timed_command import flexp2

ROOT = Path(__file__).parent.parent
INTERVAL = "24.92:25.12"


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "flexp2_cli"], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path)
    parser.add_argument("more", type=Path, nargs="*")
    parser.add_argument("--commit", default="HEAD")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    runs = args.runs.absolute()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        sources = {"then": check_out(args.commit, scratch / "source"), "now": ROOT}

        def compare(label: str, repeats: int, words: Callable[[Path, int], tuple[object, ...]]) -> None:
            costs = {version: [] for version in sources}
            for turn in range(repeats):
                for version, source in sources.items():
                    os.environ["NUMBA_CACHE_DIR"] = str(scratch / version / "kernels")
                    costs[version].append(flexp2(*words(scratch / version, turn), source=source))
            then, now = (statistics.median(cost.seconds for cost in costs[version]) for version in sources)
            memory = max(cost.peak_mb for cost in costs["now"])
            print(f"| {label} | {then:.2f} s | {now:.2f} s | {then / now:.2f} | {memory:.0f} MB |", flush=True)

        fit, one_run = ("fit", runs, "--interval", INTERVAL, "--force", "-o"), min(runs.glob("*.[cC][dD][fF]"))
        print(f"| Command | {args.commit} | Now | Times as fast | Largest process |")
        compare("The first `fit`, which compiles", 1, lambda out, _: (*fit, out / "fit"))
        compare("`fit`", args.repeats, lambda out, _: (*fit, out / "fit"))
        compare(
            "`fit --rank 3 --no-plots`", args.repeats, lambda out, _: (*fit, out / "fit", "--rank", 3, "--no-plots")
        )
        compare("`run`", 1, lambda out, _: ("run", runs, "-o", out / "run"))
        compare("`apply`, one run", args.repeats, lambda out, i: ("apply", out / "run", one_run, "-o", out / f"new{i}"))
        for more in (folder.absolute() for folder in args.more):
            compare(f"`run`, {more}", 1, lambda out, _, more=more: ("run", more, "-o", tempfile.mkdtemp(dir=out)))


if __name__ == "__main__":
    main()
