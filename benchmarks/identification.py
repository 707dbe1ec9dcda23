"""How often overlapped compounds get the right name, and how fast a large library is searched.

python benchmarks/identification.py LIBRARY.msp [--only mixtures|speed]

LIBRARY.msp is any EI library of some hundreds of spectra or more.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from flexp2_cli.identify.search import References, identify_spectra
from flexp2_cli.readers.libraries.msp import read_msp
from flexp2_cli.records.library import Library
from flexp2_cli.records.settings import FitSettings, IdentifySettings
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

MZ_RANGE = (50, 600)
CHANNELS = np.arange(MZ_RANGE[0], MZ_RANGE[1] + 1)
SAME_SPECTRUM = 0.98  # the cosine above which two entries cannot be told apart


def first_hits(spectra: np.ndarray, library: Library, **options: int) -> np.ndarray:
    """The unit spectrum of each column's first hit; zeros where there is none."""
    references = References(IdentifySettings(hits=1), (library,))
    matches = identify_spectra(CHANNELS.astype(float), spectra, np.zeros(spectra.shape[1]), references, **options)
    hits = np.zeros(spectra.shape)
    hits[:, matches.hit_peaks] = matches.hit_spectra / np.linalg.norm(matches.hit_spectra, axis=0)
    return hits


def name_one_mixture(library: Library, pair: np.ndarray, settings: SimulationSettings) -> np.ndarray:
    """2 x 2: whether each compound is named rightly from its resolved spectrum, and from its raw apex."""
    from scipy.optimize import linear_sum_assignment

    from flexp2_cli.resolve.interval import resolve_interval

    study = simulate_study(settings, library.spectra(pair, CHANNELS).T.astype(float))
    model = resolve_interval(study.slices(), FitSettings())
    peaks = np.flatnonzero([kind == "peak" for kind in model.kinds])
    # Paired by time alone, so that the true spectra play no part in choosing among the components.
    compounds, found = linear_sum_assignment(np.abs(study.retention_times[:, None] - model.retention_times[peaks]))
    resolved = np.zeros(study.spectra.shape)
    resolved[:, compounds] = model.spectra[:, peaks[found]]
    # The raw spectrum gets its best chance: the apex scan of the sample with the most of the compound.
    richest = study.areas.argmax(axis=0)
    scans = np.abs(study.times[richest] - 60 * study.apex_times[richest, [0, 1]][:, None]).argmin(axis=1)
    raw = study.counts[richest, scans].T
    return np.array(
        [np.sum(first_hits(one, library) * study.spectra, axis=0) > SAME_SPECTRUM for one in (resolved, raw)]
    )


def mixtures(library: Library, count: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    outcomes = []
    for _ in range(count):
        settings = SimulationSettings(
            seed=int(rng.integers(2**31)), resolution=0.4, size_ratio=10 ** rng.uniform(0, 1), mz_range=MZ_RANGE
        )
        outcomes.append(name_one_mixture(library, rng.choice(len(library.names), 2, replace=False), settings))
    print(f"{count} mixtures of two library spectra at resolution 0.4; right first hit")
    for label, right in zip(("resolved", "raw apex"), np.moveaxis(outcomes, 1, 0), strict=True):
        print(f"  {label}: {right.mean():.1%} of the compounds, both in {right.all(axis=1).mean():.1%} of the mixtures")


def enlarged(library: Library, size: int, rng: np.random.Generator) -> Library:
    """Copies of the entries with disturbed intensities: each spectrum then has many close rivals."""
    copies = -(-size // len(library.names))
    offsets = np.concatenate([[0], np.tile(np.diff(library.offsets), copies).cumsum()])[: size + 1]
    intensities = []
    for _ in range(copies):
        disturbed = library.intensities * rng.lognormal(0, 0.5, len(library.mz))
        tops = np.repeat(np.maximum.reduceat(disturbed, library.offsets[:-1]), np.diff(library.offsets))
        intensities.append(np.clip(np.rint(999 * disturbed / tops), 1, 999).astype(np.uint16))
    return replace(
        library,
        **{field: (getattr(library, field) * copies)[:size] for field in ("names", "formulas", "cas")},
        retention_indices=np.tile(library.retention_indices, copies)[:size],
        offsets=offsets,
        mz=np.tile(library.mz, copies)[: offsets[-1]],
        intensities=np.concatenate(intensities)[: offsets[-1]],
    )


def speed(library: Library, seed: int) -> None:
    rng = np.random.default_rng(seed)
    large = enlarged(library, 300_000, rng)
    unknowns = large.spectra(rng.choice(len(large.names), 300), CHANNELS).T * rng.lognormal(
        0, 0.3, (len(CHANNELS), 300)
    )
    tracemalloc.start()
    began, cpu_began = time.perf_counter(), time.process_time()
    identify_spectra(CHANNELS.astype(float), unknowns, np.zeros(300), References(IdentifySettings(), (large,)))
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    search_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    library_bytes = large.mz.nbytes + large.intensities.nbytes + large.offsets.nbytes
    print(f"300 spectra against 300,000: {seconds:.1f} s ({cpu_seconds:.1f} s of processor time)")
    print(f"  {search_bytes / 1e6:.0f} MB for the search, beside {library_bytes / 1e6:.0f} MB of library")
    medium = enlarged(library, 10_000, rng)
    short, full = (first_hits(unknowns[:, :50], medium, **options) for options in ({}, {"shortlist_length": 10_000}))
    agreeing = np.all(np.isclose(short, full), axis=0).sum()
    print(f"  against 10,000, the first hit equals that of a search without a shortlist for {agreeing} of 50")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    parser.add_argument("--only", choices=["mixtures", "speed"])
    parser.add_argument("--mixtures", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    began = time.process_time()
    library = read_msp(arguments.library)
    print(f"Read {len(library.names) / (time.process_time() - began):,.0f} entries per second of processor time")
    with threadpool_limits(1):
        if arguments.only != "mixtures":
            speed(library, arguments.seed)
        if arguments.only != "speed":
            mixtures(library, arguments.mixtures, arguments.seed)


if __name__ == "__main__":
    main()
