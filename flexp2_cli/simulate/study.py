"""Simulate GC-MS runs whose true spectra and areas are known."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.simulation import Simulation
from flexp2_cli.simulate.peaks import peak_shape
from flexp2_cli.simulate.sequence import design_sequence
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.spectra import background_spectrum, invent_spectra

MAX_POINTS = 300_000_000
_SPARE_SCANS = 8  # recorded before the first interval and after the last


@dataclass(frozen=True)
class _Elution:
    """Where the compounds leave the column, in scans from the start of the run."""

    clusters: np.ndarray  # P
    centres: np.ndarray  # K x P
    windows: np.ndarray  # clusters x 2


def simulate_study(settings: SimulationSettings, spectra: np.ndarray | None = None) -> Simulation:
    """One interval, or a whole run if `settings.cluster_size` is set.

    `spectra`, if given, has a row for each whole m/z of `settings.mz_range` and a column for each compound, and
    takes the place of `compounds` and `likeness`.
    """
    mz = np.arange(settings.mz_range[0], settings.mz_range[1] + 1, dtype=float)
    if spectra is not None:
        if spectra.shape[0] != len(mz) or not np.all(spectra.sum(axis=0) > 0):
            raise Flexp2Error(f"Each given spectrum needs {len(mz)} values, one for each m/z, and at least one ion.")
        settings = replace(settings, compounds=spectra.shape[1])
    # Separate streams, so that changing one setting leaves the rest of the study as it was.
    for_elution, for_spectra, for_amounts, for_detector, for_design = np.random.default_rng(settings.seed).spawn(5)
    design, planned = design_sequence(for_design, settings) if settings.batches else (None, 1.0)
    if design:
        settings = replace(settings, samples=len(design.injections), variation=0, absent_share=0)
    elution = _plan_elution(for_elution, settings)
    scans = _scan_positions(for_detector, settings, elution, len(mz))
    if spectra is None:
        spectra = invent_spectra(for_spectra, mz, elution.clusters, settings.likeness)
    amounts = _draw_amounts(for_amounts, settings) * planned
    counts, apexes = _elute(settings, elution, amounts, spectra, scans)
    ceiling = _detect(for_detector, settings, counts, mz)

    def minutes(position: np.ndarray) -> np.ndarray:
        return settings.start + position * settings.scan_interval / 60

    return Simulation(
        samples=tuple(f"sim_{k + 1:0{max(2, len(str(settings.samples)))}}" for k in range(settings.samples)),
        mz=mz,
        times=np.round(60 * minutes(scans), 3),
        counts=counts,
        ceiling=ceiling,
        spectra=spectra / np.linalg.norm(spectra, axis=0),
        areas=amounts * settings.height * np.sqrt(2 * np.pi) * settings.peak_width * settings.scan_interval,
        apex_times=minutes(apexes),
        retention_times=np.median(minutes(apexes), axis=0),
        clusters=elution.clusters,
        intervals=minutes(elution.windows).round(3),
        has_baseline=settings.baseline > 0,
        design=design,
    )


def _plan_elution(rng: np.random.Generator, settings: SimulationSettings) -> _Elution:
    sigma = settings.peak_width
    before = 4 * sigma + 2.5 * (settings.drift + settings.jitter)
    after = before + sigma * (4 * settings.tailing + np.sqrt(settings.overload))
    positions: list[float] = []
    windows = []
    start = float(_SPARE_SCANS)
    sizes = _cluster_sizes(rng, settings)
    for size in sizes:
        positions.extend(start + before + 4 * sigma * settings.resolution * np.arange(size))
        windows.append((start, positions[-1] + after))
        start = windows[-1][1] + sigma * rng.uniform(0, 10)
    centres = np.array(positions)
    # Over a whole run a sample's shift wanders; within one interval it does not.
    ends = np.clip(rng.standard_normal((2, settings.samples, 1)), -2.5, 2.5)
    angle = np.pi / 4 * centres / start if len(sizes) > 1 else 0.0
    shared = settings.drift * (np.cos(angle) * ends[0] + np.sin(angle) * ends[1])
    own = settings.jitter * rng.standard_normal((settings.samples, settings.compounds))
    return _Elution(np.repeat(np.arange(len(sizes)), sizes), centres + shared + own, np.array(windows))


def _cluster_sizes(rng: np.random.Generator, settings: SimulationSettings) -> list[int]:
    """The first cluster is of the largest size."""
    largest = settings.cluster_size or settings.compounds
    sizes = [min(largest, settings.compounds)]
    while left := settings.compounds - sum(sizes):
        sizes.append(min(left, int(rng.integers(1, largest + 1))))
    return sizes


def _scan_positions(
    rng: np.random.Generator, settings: SimulationSettings, elution: _Elution, channels: int
) -> np.ndarray:
    """K x scans. Each run starts its scan clock at another moment."""
    count = int(elution.windows[-1, 1]) + _SPARE_SCANS
    if settings.samples * count * channels > MAX_POINTS:
        raise Flexp2Error(
            f"{settings.samples} samples of {count} scans and {channels} channels are more than the {MAX_POINTS:,} "
            "points that can be simulated. Ask for fewer samples or compounds."
        )
    return np.arange(count) + rng.uniform(0, 1, (settings.samples, 1))


def _draw_amounts(rng: np.random.Generator, settings: SimulationSettings) -> np.ndarray:
    """K x P, relative to the largest compound's typical amount."""
    shape = (settings.samples, settings.compounds)
    typical = rng.permutation(np.geomspace(1, 1 / settings.size_ratio, settings.compounds))
    amounts = typical * np.exp(settings.variation * rng.standard_normal(shape))
    chance = rng.random(shape)
    kept = chance.argsort(axis=0).argsort(axis=0) >= settings.samples - 2
    return np.where((chance >= settings.absent_share) | kept, amounts, 0.0)


def _elute(
    settings: SimulationSettings, elution: _Elution, amounts: np.ndarray, spectra: np.ndarray, scans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The compounds' signal (K x scans x n) and their apexes (K x P, scans)."""
    signal = np.zeros((*scans.shape, len(spectra)), dtype=np.float32)
    apexes = np.empty_like(amounts)
    delays = settings.skew * np.linspace(-0.5, 0.5, len(spectra))
    ion_shares = spectra / spectra.sum(axis=0)
    for (sample, compound), amount in np.ndenumerate(amounts):
        sigmas, density = peak_shape(settings.tailing, settings.overload * amount)
        positions = elution.centres[sample, compound] + settings.peak_width * sigmas
        apexes[sample, compound] = positions[density.argmax()]
        near = slice(*np.searchsorted(scans[sample], positions[[0, -1]]))
        profile = np.interp(scans[sample, near, None] + delays, positions, density, left=0, right=0)
        signal[sample, near] += amount * settings.height * np.sqrt(2 * np.pi) * profile * ion_shares[:, compound]
    return signal, apexes


def _detect(rng: np.random.Generator, settings: SimulationSettings, signal: np.ndarray, mz: np.ndarray) -> float:
    """Turn the signal, in place, into the whole counts that an instrument stores. Returns the detector's ceiling."""
    ceiling = float(np.ceil((1 - settings.saturation) * signal.max())) if settings.saturation else np.inf
    background = settings.baseline * background_spectrum(mz)
    ramp = np.linspace(-0.5, 0.5, signal.shape[1])[:, None]
    for run in signal:
        run += rng.lognormal(0, 0.15) * (1 + rng.uniform(0, 0.3) * ramp) * background
        run += np.sqrt(settings.noise**2 + settings.shot_noise * run) * rng.standard_normal(run.shape)
        run[:] = np.where(run >= settings.threshold, np.minimum(np.rint(run), ceiling), 0)
    return ceiling
