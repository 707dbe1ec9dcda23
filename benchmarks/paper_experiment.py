"""The synthetic experiment of Cohen and Bro (2018), for all three methods.

python benchmarks/paper_experiment.py [--tensors 50] [--figure docs/images/paper_experiment.png]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations, product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from flexp2_cli.parafac2.data import lengths_or_one, rotate_to_principal_axes, stack
from flexp2_cli.parafac2.multistart import fit_starts
from flexp2_cli.records.settings import FitSettings

CHANNELS, SCANS, SAMPLES, RANK = 20, 30, 20, 3
NOISE = (5e-3, 1e-3, 5e-4, 1e-4, 1e-5)
COLOURS = {"classic": "#555555", "published": "#D55E00", "flexible": "#0072B2"}
STARTS = 5


def unit_columns(values: np.ndarray) -> np.ndarray:
    return values / lengths_or_one(values, -2)


def profile_error(true: np.ndarray, found: np.ndarray) -> float:
    """The paper's relative error on B_k, under the best order of the components."""
    found = np.maximum(unit_columns(found.reshape(true.shape)), 0)
    return min(((true - found[:, :, order]) ** 2).sum() for order in permutations(range(RANK))) / (true**2).sum()


def one_tensor(case: tuple[float, int]) -> np.ndarray:
    """Methods x (first start, best of five by reconstruction error)."""
    noise, seed = case
    rng = np.random.default_rng(seed)
    spectra, first = (unit_columns(np.maximum(rng.normal(size=(size, RANK)), 0)) for size in (CHANNELS, SCANS))
    amounts = unit_columns(rng.random((SAMPLES, RANK)))
    profiles = np.array([np.roll(first, k, axis=0) for k in range(SAMPLES)])
    clean = profiles * amounts[:, None] @ spectra.T
    data, _ = stack(list(clean + rng.normal(0, noise, clean.shape)))
    errors = []
    with threadpool_limits(1):
        for method in COLOURS:
            given = rotate_to_principal_axes(data, CHANNELS) if method == "flexible" else data
            settings = [FitSettings(method, starts=1, init="random", seed=s, refine=False) for s in range(STARTS)]
            fits = [fit_starts(given, RANK, one).winner for one in settings]
            best = min(fits, key=lambda fit: fit.fit_error)
            errors.append([profile_error(profiles, fit.profiles) for fit in (fits[0], best)])
    return np.array(errors)


def draw(errors: np.ndarray, path: Path) -> None:
    figure = Figure((9, 3.8), dpi=130, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, title, values in zip(panels, ("One start", "Best of five"), np.moveaxis(errors, 3, 0), strict=True):
        for (method, colour), own in zip(COLOURS.items(), np.moveaxis(values, 2, 0), strict=True):
            panel.loglog(NOISE, own.mean(1), "o-", color=colour, label=method, markersize=4)
            panel.loglog(NOISE, np.quantile(own, [0.2, 0.8], axis=1).T, ":", color=colour)
        panel.set(title=title, xlabel="Standard deviation of the noise")
    panels[0].set_ylabel("Relative error on $B_k$")
    panels[1].legend(title="Mean; dotted: 20% and 80%", frameon=False, loc="lower right")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tensors", type=int, default=50)
    parser.add_argument("--figure", type=Path)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        errors = np.array(list(pool.map(one_tensor, product(NOISE, range(args.tensors)))))
    errors = errors.reshape(len(NOISE), args.tensors, len(COLOURS), 2)
    print("Mean (median) error on B_k\nnoise   starts  " + "".join(f"{method:22}" for method in COLOURS))
    for (level, noise), (column, starts) in product(enumerate(NOISE), enumerate((1, STARTS))):
        cells = [f"{own.mean():.1e} ({np.median(own):.1e})" for own in errors[level, :, :, column].T]
        print(f"{noise:<8.0e}{starts:<8}" + "".join(f"{cell:22}" for cell in cells))
    if args.figure:
        draw(errors, args.figure)


if __name__ == "__main__":
    main()
