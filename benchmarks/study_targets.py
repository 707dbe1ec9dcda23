"""What five targets cost against the whole wine study, and what an edit costs.

python benchmarks/study_targets.py WINE
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timed_command import flexp2

from flexp2_cli import load_result
from flexp2_cli.resolve.warmup import compile_kernels

TARGETS = """name,retention_time,ion
isoamyl acetate,7.73,70
ethyl hexanoate,10.51,88
2-phenylethanol,12.62,91
phenethyl acetate,14.83,104
ethyl decanoate,16.71,88
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path)
    runs = parser.parse_args().runs
    compile_kernels(print)
    with tempfile.TemporaryDirectory() as scratch:
        table, whole, few = (Path(scratch, name) for name in ("targets.csv", "whole", "few"))
        table.write_text(TARGETS)
        seconds = flexp2("run", runs, "-o", whole).seconds
        print(f"The whole study: {seconds:.1f} s")

        def compare(label: str, *words: object) -> None:
            own = flexp2("run", runs, *words).seconds
            print(f"{label}: {own:.1f} s, {own / seconds:.2f} of that", flush=True)

        compare("Five targets alone", "-o", few, "--compounds", table, "--targets-only")
        study, alone = load_result(whole), load_result(few)
        for target in alone.targets.rows:
            theirs, ours = study.areas[:, study.ids.index(target.peak)], alone.areas[:, alone.ids.index(target.peak)]
            print(f"  {target.name} differs from the whole study's by {np.abs(ours - theirs).sum() / theirs.sum():.1%}")
        broad = study.ids[np.argmax(study.areas.mean(0) * (np.abs(study.retention_times - 13.6) < 0.01))]
        for action in ("accept", "split"):
            (whole / "edits.csv").write_text(f"peak,action\n{broad},{action}\n")
            compare(f"Again, with one {action}", "-o", whole)
            print(f"  {load_result(whole).edits[0].problem or 'carried out'}")


if __name__ == "__main__":
    main()
