"""One resolved interval: K samples, n channels, R components (possibly none), m scans in the longest slice."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexp2_cli.records.compounds import StudyModel
from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.quantification import Quantification
from flexp2_cli.records.run import InputFile
from flexp2_cli.records.shapes import Shapes
from flexp2_cli.records.targets import TargetResults
from flexp2_cli.records.traces import FittedReadings
from flexp2_cli.records.unexplained import Unexplained

COMPOUND_KINDS = ("peak", "cut-off")  # the others are baseline and noise


@dataclass(frozen=True)
class Coupling:
    rotations: np.ndarray  # K x m x R, P_k
    shared_profiles: np.ndarray  # R x R, B*
    mu: np.ndarray  # K
    relative_errors: np.ndarray  # K


@dataclass(frozen=True)
class Diagnostics:
    explained_variance: float  # 0 to 1
    sample_explained_variance: np.ndarray  # K
    core_consistency: float  # percent
    cost: np.ndarray  # per iteration of the best start
    stop_reason: str
    converged: bool
    best_start: int
    start_inits: tuple[str, ...]  # per start
    start_costs: np.ndarray
    start_iterations: np.ndarray
    start_stop_reasons: tuple[str, ...]
    start_agreement: np.ndarray  # the lowest cosine between a start's spectra and the best start's
    skew: float  # scans by which the highest m/z was read after the lowest; corrected before fitting
    refinement: str  # one sentence: what the shape refinement did, or why it did nothing
    total_current: np.ndarray  # K x m, the raw chromatograms
    residual_norms: np.ndarray  # K x m, length of each scan's residual in counts
    sample_misfit: np.ndarray  # K, residual in units of the noise
    poor_fit: np.ndarray  # K, bool


@dataclass(frozen=True)
class Trust:
    kind_reasons: tuple[str, ...]  # R
    grades: tuple[str, ...]  # R: good, doubtful or poor; "" for baseline and noise
    grade_reasons: tuple[str, ...]  # R
    signal_to_noise: np.ndarray  # R
    selective_ions: np.ndarray  # R, m/z
    apex_times: np.ndarray  # K x R, minutes as recorded; NaN below detection
    heights: np.ndarray  # K x R, counts over all m/z
    below_detection: np.ndarray  # K x R, bool


@dataclass(frozen=True)
class RankEvidence:
    """One entry per rank tried; a single entry where the user gave the rank."""

    ranks: np.ndarray
    misfit: np.ndarray  # residual in units of the noise: about 1 when only noise is left
    residual_structure: np.ndarray  # the strongest pattern left in the residual, against what noise would give
    core_consistency: np.ndarray  # percent
    start_agreement: np.ndarray  # share of the starts that found the best start's spectra
    shape_error: np.ndarray  # the worst compound's relative departure from one common peak shape
    verdicts: tuple[str, ...]
    reason: str  # why the chosen rank won


@dataclass(frozen=True)
class Template:
    """The shapes and the noise, as format version 1 gives them. Results without a `model` are applied from these."""

    shapes: Shapes
    unit: float  # counts per unit of the heights and variances in this record
    noise_floor: float  # a reading of x has variance noise_floor + noise_gain * x
    noise_gain: float
    channel_variances: np.ndarray  # n, added for misfit that persists from scan to scan
    usual_surprise: float  # NaN; older results hold the strongest residual peak in their own samples
    mz_span: np.ndarray  # the sweep that the skew refers to
    sweep_reference: float = 0.0  # the place in it, from -0.5 to 0.5, at whose time the profiles stand
    fine_curves: np.ndarray | None = None  # R x knots: the curves as fitted, of which `shapes` holds a coarser copy
    leeways: np.ndarray | None = None  # R, the share by which a peak's ions stray at its apex
    threshold: float | None = None  # of the typical run; None where stored zeros were fitted as true ones
    channel_floors: np.ndarray | None = None  # n, added to noise_floor
    mixing_errors: np.ndarray | None = None  # R x R: how much of spectrum i may be in spectrum j


@dataclass(frozen=True)
class Model:
    """One resolved interval: K samples, n channels and R components. The fields are the datasets of `model.h5`.

    Times are in minutes. `areas` and `area_errors` (K x R) are in counts x seconds, and `spectra` (n x R) have unit
    length. `kinds` says which components are peaks, and `trust.grades` how far to trust them.

    Example:
        >>> import flexp2_cli as flexp2
        >>> model = flexp2.fit(flexp2.read_runs(flexp2.example_runs()), (10.03, 10.3))
        >>> model.areas.shape == (len(model.samples), len(model.kinds))
        True
    """

    samples: tuple[str, ...]
    interval: np.ndarray  # start and end, minutes
    mz: np.ndarray  # n
    times: np.ndarray  # K x m, minutes as recorded; short slices end in NaN
    scan_counts: np.ndarray  # K
    spectra: np.ndarray  # n x R, unit columns
    profiles: np.ndarray  # K x m x R; slice k is about profiles[k] * amounts[k] @ spectra.T
    amounts: np.ndarray  # K x R
    areas: np.ndarray  # K x R, counts x seconds
    retention_times: np.ndarray  # R, minutes
    kinds: tuple[str, ...]  # R: peak, cut-off, baseline or noise
    trust: Trust
    coupling: Coupling
    diagnostics: Diagnostics
    rank_evidence: RankEvidence
    inputs: tuple[InputFile, ...]
    settings: dict[str, Any]  # JSON
    warnings: tuple[str, ...]
    matches: Matches | None = None
    calibration: Template | None = None
    mass_scales: tuple[MassScale, ...] = ()  # K; empty in results from before they were estimated
    unexplained: tuple[Unexplained, ...] | None = None  # None where they were never searched for
    area_errors: np.ndarray | None = None  # K x R, standard errors; None in results from before there were any
    quantification: Quantification | None = None
    model: StudyModel | None = None  # from `fit`: what new runs are measured with. Its ids are C1, C2 and so on
    factor_errors: np.ndarray | None = None  # R, the relative error of the factor that a compound has in all samples
    targets: TargetResults | None = None
    readings: FittedReadings | None = None  # for the report's traces; not stored

    def __repr__(self) -> str:
        start, end = self.interval
        return f"<Model of {start:g} to {end:g} min in {len(self.samples)} samples: {', '.join(self.kinds)}>"
