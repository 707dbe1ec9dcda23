"""The compounds of a study: K samples, n channels, P compounds in order of elution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexp2_cli.records.compounds import CompoundList, FormerCompounds, StudyModel
from flexp2_cli.records.edits import Edit
from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.quantification import Quantification
from flexp2_cli.records.run import InputFile
from flexp2_cli.records.survey import Drift, Landmarks
from flexp2_cli.records.targets import Sought, TargetResults
from flexp2_cli.records.unexplained import Unexplained


@dataclass(frozen=True)
class IntervalOutcome:
    id: str  # its model is intervals/<id>/model.h5
    start: float  # minutes
    end: float
    name: str
    rank: int  # as fitted; 0 after a failure
    failure: str  # "" when it was fitted
    key: str = ""  # a digest of everything that its model depends on
    bridge: bool = False  # not in intervals.csv: flexp2 added it, for a peak that measuring left
    given_rank: int = 0  # in intervals.csv; 0 for none


@dataclass(frozen=True)
class PeakTable:
    """The P compounds of a study in K samples. The fields are the datasets of `peaks.h5`.

    `retention_times` are in minutes. `areas` and `area_errors` (K x P) are in counts x seconds, and NaN where a sample
    was not measured. `spectra` (n x P) have unit length.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study")
        >>> table.areas.shape == (len(table.samples), len(table.ids))
        True
    """

    samples: tuple[str, ...]
    mz: np.ndarray  # n
    spectra: np.ndarray  # n x P, unit columns
    areas: np.ndarray  # K x P, counts x seconds; NaN where a sample was not measured
    retention_times: np.ndarray  # P, minutes
    ids: tuple[str, ...]  # P
    grades: tuple[str, ...]  # P
    grade_reasons: tuple[str, ...]  # P
    signal_to_noise: np.ndarray  # P
    selective_ions: np.ndarray  # P
    interval_ids: tuple[str, ...]  # P
    components: np.ndarray  # P, the column in that interval's model
    apex_times: np.ndarray  # K x P, minutes as recorded
    heights: np.ndarray  # K x P
    below_detection: np.ndarray  # K x P, bool
    poor_fit: np.ndarray  # K x P, bool
    sample_flags: tuple[str, ...]  # K: what is wrong with the sample, or ""
    intervals: tuple[IntervalOutcome, ...]
    chromatogram_times: np.ndarray  # minutes
    chromatogram: np.ndarray  # the mean total ion current at those times
    skipped: tuple[str, ...]  # one message per file left out
    inputs: tuple[InputFile, ...]
    settings: dict[str, Any]  # JSON
    warnings: tuple[str, ...]
    matches: Matches | None = None
    landmarks: Landmarks | None = None  # what `apply` measures a new run's drift against
    drifts: tuple[Drift, ...] = ()  # K, where there are landmarks
    sample_paths: tuple[str, ...] = ()  # K, absolute
    elutions: np.ndarray | None = None  # minutes: where single ions showed a compound, inside an interval or not
    sample_keys: tuple[str, ...] = ()  # K, from `apply`: a digest of everything that the sample's row depends on
    unknown_compound: np.ndarray | None = None  # K x P, bool, from `apply`: its interval holds a peak the model lacks
    kinds: tuple[str, ...] = ()  # P: "peak" or "cut-off"; all are peaks where this is empty
    mass_scales: tuple[MassScale, ...] = ()  # K; empty in results from before they were estimated
    unexplained: tuple[Unexplained, ...] | None = None  # None where they were never searched for
    area_errors: np.ndarray | None = None  # K x P, standard errors; NaN or None where they are unknown
    quantification: Quantification | None = None
    model: StudyModel | None = None  # None in a table of `apply`, and in results from before a study had one model
    former: FormerCompounds | None = None
    factor_errors: np.ndarray | None = None  # P, the relative error of the factor that a compound has in all samples
    doubts: np.ndarray | None = None  # P x 10, from `run`: the terms from which the grades follow
    targets: TargetResults | None = None
    edits: tuple[Edit, ...] = ()  # all rows of edits.csv, in order
    sought: tuple[Sought, ...] = ()  # the targets as they were given
    learnt: CompoundList | None = None  # the model's list before the targets and edits, where those changed it

    def __repr__(self) -> str:
        return f"<PeakTable of {len(self.ids)} compounds in {len(self.samples)} samples>"
