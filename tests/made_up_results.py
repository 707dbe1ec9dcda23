"""Results built from a simulation's true answers, so that the writers are tested without the solver."""

from dataclasses import replace

import numpy as np

from flexp2_cli.identify.naming import name_compounds
from flexp2_cli.identify.search import References
from flexp2_cli.outputs.stored.hdf5 import write_model
from flexp2_cli.readers.libraries.msp import read_msp
from flexp2_cli.records.model import Coupling, Diagnostics, Model, RankEvidence, Trust
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.run import InputFile
from flexp2_cli.records.settings import IdentifySettings
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

KINDS = ("peak", "peak", "cut-off", "baseline")
GRADES = {"peak": ("good", "doubtful"), "cut-off": ("poor", "poor"), "baseline": ("", ""), "noise": ("", "")}


def made_up_model(samples=5, kinds=KINDS, seed=0, start=10.0):
    """The last sample is two scans short and fits badly; the first lacks the second component."""
    rank = len(kinds)
    study = simulate_study(SimulationSettings(seed=seed, samples=samples, compounds=max(rank, 1), start=start))
    times = study.times / 60
    times[-1, -2:] = np.nan
    profiles = np.exp(-0.5 * ((times[:, :, None] - study.apex_times[:, None, :rank]) / 0.015) ** 2)
    spectra, areas = study.spectra[:, :rank], study.areas[:, :rank]
    amounts = areas / (0.3 * np.nansum(profiles, axis=1) * spectra.sum(axis=0))
    below_detection = np.zeros(areas.shape, dtype=bool)
    below_detection[0, 1:2] = True
    return Model(
        samples=study.samples,
        interval=study.intervals[0],
        mz=study.mz,
        times=times,
        scan_counts=np.isfinite(times).sum(axis=1),
        spectra=spectra,
        profiles=profiles,
        amounts=amounts,
        areas=areas,
        retention_times=study.retention_times[:rank],
        kinds=tuple(kinds),
        trust=Trust(
            kind_reasons=tuple(f"shaped like a {kind}" for kind in kinds),
            grades=tuple(GRADES[kind][position % 2] for position, kind in enumerate(kinds)),
            grade_reasons=tuple(f"reason {r + 1}" if GRADES[kind][0] else "" for r, kind in enumerate(kinds)),
            signal_to_noise=np.geomspace(900, 9, rank),
            selective_ions=study.mz[spectra.argmax(axis=0)],
            apex_times=np.where(below_detection, np.nan, study.apex_times[:, :rank]),
            heights=amounts * spectra.sum(axis=0),
            below_detection=below_detection,
        ),
        coupling=Coupling(profiles, np.eye(rank), np.ones(samples), np.zeros(samples)),
        diagnostics=_diagnostics(np.where(np.isfinite(times), study.counts.sum(axis=2), np.nan)),
        rank_evidence=_rank_evidence(rank),
        inputs=tuple(InputFile(f"{sample}.cdf", 2**33, "ab" * 32) for sample in study.samples),
        settings={"seed": seed, "rank": None},
        warnings=("a warning",),
    )


def _diagnostics(current):
    samples = len(current)
    poor = np.arange(samples) == samples - 1
    return Diagnostics(
        explained_variance=0.99912,
        sample_explained_variance=np.full(samples, 0.999),
        core_consistency=97.0,
        cost=np.geomspace(1, 1e-3, 40),
        stop_reason="converged",
        converged=True,
        best_start=1,
        start_inits=("nmf", "random", "random"),
        start_costs=np.array([1.2e-3, 1e-3, 1.01e-3]),
        start_iterations=np.array([50, 40, 60]),
        start_stop_reasons=("converged",) * 3,
        start_agreement=np.array([0.8, 1.0, 0.999]),
        skew=0.0,
        refinement="The shapes were refined.",
        total_current=current,
        residual_norms=np.sqrt(current),
        sample_misfit=1.0 + 3 * poor,
        poor_fit=poor,
    )


def _rank_evidence(rank):
    ranks = np.arange(1, rank + 3)
    falling = np.maximum(1, 4.0 ** (rank - ranks))
    consistency = np.where(ranks > rank, np.nan, 95.0)
    verdicts = tuple(f"verdict on {tried}" for tried in ranks)
    return RankEvidence(ranks, falling, falling, consistency, 1 / ranks, ranks / 100, verdicts, "only noise is left")


def made_up_study(folder, samples=5):
    """Two intervals of two compounds each, and one that failed. Writes the intervals' models into `folder`."""
    models = {f"i{n}": made_up_model(samples, seed=n, start=start) for n, start in ((1, 9.0), (2, 10.0))}
    for name, model in models.items():
        write_model(model, folder / "intervals" / name / "model.h5")
    first, last = models.values()

    def joined(pick):
        return np.concatenate([np.asarray(pick(model))[..., :2] for model in models.values()], axis=-1)

    fitted = (IntervalOutcome(name, *model.interval.tolist(), "", 4, "") for name, model in models.items())
    return PeakTable(
        samples=first.samples,
        mz=first.mz,
        spectra=joined(lambda model: model.spectra),
        areas=joined(lambda model: model.areas),
        retention_times=joined(lambda model: model.retention_times),
        ids=("P1", "P2", "P3", "P4"),
        grades=("good", "doubtful", "poor", "good"),
        grade_reasons=("clear", "weak signal", "overlapped", "clear"),
        signal_to_noise=np.array([900.0, 9.0, np.nan, 80.0]),
        selective_ions=joined(lambda model: model.trust.selective_ions),
        interval_ids=("i1", "i1", "i2", "i2"),
        components=np.array([0, 1, 0, 1]),
        apex_times=joined(lambda model: model.trust.apex_times),
        heights=joined(lambda model: model.trust.heights),
        below_detection=joined(lambda model: model.trust.below_detection),
        poor_fit=np.outer(last.diagnostics.poor_fit, [False, False, True, False]),
        sample_flags=("",) * (samples - 1) + ("drift out of range",),
        intervals=(*fitted, IntervalOutcome("i3", 10.5, 10.7, "late", 0, "the worker died")),
        chromatogram_times=np.concatenate([first.times[0], last.times[0]]),
        chromatogram=np.concatenate([model.diagnostics.total_current[0] for model in models.values()]),
        skipped=("cut.cdf is truncated",),
        inputs=first.inputs,
        settings={"command": "run"},
        warnings=(),
    )


def crowded_model(rank=30):
    """As a search that adds several components at once leaves it: ranks are skipped, and most measures are missing."""
    model = made_up_model(kinds=("peak",) * (rank - 1) + ("baseline",))
    ranks = np.array([2, 5, 11, 20, rank, rank - 3])
    falling, missing = rank / ranks, np.full(len(ranks), np.nan)
    verdicts = tuple(f"verdict on {tried}" for tried in ranks)
    evidence = RankEvidence(
        ranks,
        falling,
        falling**2,
        np.where(ranks == rank, -4e4, np.nan),
        missing,
        ranks / 300,
        verdicts,
        "only noise is left",
    )
    return replace(model, rank_evidence=evidence)


def with_unexplained(result, count, span=(9.0, 10.6)):
    rng = np.random.default_rng(0)
    peaks = (
        Unexplained(
            str(rng.choice(result.samples)),
            rng.uniform(*span),
            f"{rng.integers(40, 300)} 73",
            rng.lognormal(9, 2),
            "too few scans",
        )
        for _ in range(count)
    )
    return replace(result, unexplained=tuple(peaks))


def write_library(path, result, names):
    """A library that holds the result's first spectra under these names."""
    entries = []
    for name, spectrum in zip(names, result.spectra.T, strict=False):
        pairs = [f"{mz:g} {height}" for mz, height in zip(result.mz, spectrum, strict=True) if height > 0]
        entries.append("\n".join([f"Name: {name}", f"Num Peaks: {len(pairs)}", *pairs, ""]))
    path.write_text("\n".join(entries), encoding="utf-8")
    return path


def named(result, names, folder):
    library = read_msp(write_library(folder / "library.msp", result, names))
    return name_compounds(result, References(IdentifySettings(), (library,)))


def with_sample_names(result, *names):
    return replace(result, samples=(*names, *result.samples[len(names) :]))
