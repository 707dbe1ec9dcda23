"""Run a command on a copy of flexp2 in which some mechanisms are switched off, to see what they are worth.

python benchmarks/without.py purifying flicker -- python benchmarks/floors.py
python benchmarks/without.py tempering -- flexp2 run RUNS -o RESULT
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent.parent / "flexp2_cli"
UNCHANGED, NOTHING = "lambda fit, *_: fit", "lambda *given: 0 * old(*given)"


class Switch(NamedTuple):
    module: str
    name: str
    instead: str  # an expression, in which `old` is what the name stood for


SWITCHES = {
    "mixing": Switch("refine/loop", "plan_mixing", "lambda profiles, *_: Mixing.none(len(profiles))"),
    "censoring": Switch(
        "refine/signal",
        "_render_and_weigh",
        "lambda out, sources, read, band: old(out, sources, read._replace(thresholds=0 * read.thresholds), band)",
    ),
    "purifying": Switch("resolve/learn", "purified", UNCHANGED),
    "parafac2": Switch("resolve/learn", "with_profiles", UNCHANGED),
    "swamping": Switch("refine/spectra", "swamping", NOTHING),
    "tempering": Switch("refine/signal", "TEMPERING", "1.0"),
    "outliers": Switch("refine/signal", "OUTLIER", "np.inf"),
    "ion-errors": Switch("refine/model_error", "_LARGEST_FACTOR", "1.0"),
    "departures": Switch("refine/departures", "SHAPE_ERROR_RANGE", "(1e-6, 1e-6)"),
    "centring": Switch("refine/loop", "_centred", UNCHANGED),
    "flicker": Switch("resolve/problem", "discount_flicker", "lambda *_: None"),
    "channel-noise": Switch("refine/detector", "_channel_floors", NOTHING),
    "next-mass": Switch("refine/signal", "_NEXT_MASS", "1e-3"),
    "systematic-errors": Switch("resolve/precisions", "systematic_errors", NOTHING),
    "second-top": Switch("resolve/evidence", "_prices", NOTHING),
    "fitted-noise": Switch("resolve/precisions", "_RUNS_TO_DOUBLE_NOISE", "np.inf"),
    "broad-peaks": Switch("resolve/precisions", "_BROAD", "0.0"),
    "varying-ratios": Switch("resolve/evidence", "RUN_TO_RUN", "0.0"),
    "joining": Switch("resolve/evidence", "parts_of_others", "lambda *_: []"),
    "highest-scan": Switch("resolve/evidence", "_plain_to_see", NOTHING),
    "spikes": Switch("resolve/hits", "_SPIKE", "np.inf"),
    "strayed": Switch("resolve/integration", "strayed", NOTHING),
    "crosstalk": Switch("refine/errors", "CROSSTALK", "0.0"),
    "revisits": Switch("study/run/learning", "Revisits.windows", "lambda *_, **__: []"),
}


def copy_without(switches: Iterable[Switch], folder: Path) -> None:
    copy = shutil.copytree(PACKAGE, folder / PACKAGE.name)
    for module, name, instead in switches:
        with (copy / f"{module}.py").open("a", encoding="utf-8") as source:
            source.write(f"\n{name} = (lambda old: {instead})({name})\n")


def run_without(switches: Iterable[Switch], command: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy_without(switches, Path(folder))
        # A safe path keeps `python -m` from the checkout. It also drops a script's folder, which is put back.
        scripts = (str(Path(word).resolve().parent) for word in command if word.endswith(".py"))
        paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join([folder, *scripts])}
        return subprocess.run(command, env=os.environ | paths, check=False).returncode


def main() -> None:
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mechanisms", nargs="+", choices=SWITCHES, metavar="MECHANISM", help=", ".join(SWITCHES))
    names, command = parser.parse_args(sys.argv[1:split]).mechanisms, sys.argv[split + 1 :]
    if not command:
        parser.error("give the command after --")
    sys.exit(run_without([SWITCHES[name] for name in names], command))


if __name__ == "__main__":
    main()
