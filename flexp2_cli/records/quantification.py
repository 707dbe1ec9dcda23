"""From areas to results: K samples, P peaks, and T compounds that get a concentration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntFlag, auto
from typing import Any

import numpy as np

EVERY_COMPOUND = "*"
PASS, FAIL, UNCALIBRATED = "pass", "fail", "none"


class Flag(IntFlag):
    """The values are stored, so new flags go at the end."""

    BELOW_DETECTION = auto()
    BELOW_LOQ = auto()
    BELOW_RANGE = auto()
    ABOVE_RANGE = auto()
    INTERNAL_STANDARD = auto()
    NOT_MEASURED = auto()
    POOR_FIT = auto()
    CARRY_OVER = auto()
    FAILED_CHECK = auto()
    FAILED_STANDARD = auto()
    EXCLUDED = auto()
    FAILED_CALIBRATION = auto()


def flag_words(bits: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Flag(bits))


@dataclass(frozen=True)
class Injection:
    """A row of the sample sheet."""

    sample: str
    type: str = "sample"  # or blank, standard, check, qc
    group: str = ""
    batch: str = ""
    order: float = np.nan
    dilution: float = 1.0
    levels: dict[str, float] = field(default_factory=dict)  # known concentrations, by compound or EVERY_COMPOUND
    excluded: str = ""  # a line for each compound that it does not calibrate, or EVERY_COMPOUND
    sheet: int = 0  # `apply` calibrates the runs of each night's sheet together; 0 is the latest
    run_flag: str = ""  # the sample's flag before the sheet explained any of it

    def level(self, compound: str) -> float:
        return self.levels.get(compound, self.levels.get(EVERY_COMPOUND, np.nan))

    def is_excluded(self, compound: str) -> bool:
        return bool(self.excluded) and not {compound, EVERY_COMPOUND}.isdisjoint(self.excluded.split("\n"))


@dataclass(frozen=True)
class Target:
    """A row of the table of compounds."""

    name: str
    peak: str = ""  # its id; given, or found from the next three
    retention_time: float = np.nan  # minutes
    ion: float = np.nan
    window: float = np.nan  # minutes on each side of the retention time
    internal_standard: str = ""  # the name of another row; its own name marks a standard that no row uses
    unit: str = ""
    curve: str = ""  # "" leaves it to the settings
    weighting: str = ""


@dataclass(frozen=True)
class Curve:
    """response = intercept + slope x + curvature x², for the concentration x in the injected solution."""

    compound: str
    verdict: str  # PASS, FAIL or UNCALIBRATED
    reason: str
    curve: str = ""
    weighting: str = ""
    intercept: float = np.nan
    slope: float = np.nan
    curvature: float = np.nan
    covariance: tuple[float, ...] = ()  # of those three, row by row
    scatter: float = np.nan  # standard deviation of a response whose weight is 1
    freedom: int = 0  # standards less coefficients
    standards: int = 0  # that it was fitted to
    r2: float = np.nan
    lod: float = np.nan
    loq: float = np.nan
    lowest: float = np.nan  # the range of the standards that pass
    highest: float = np.nan
    usual_standard_area: float = np.nan  # of the internal standard

    def at(self, x: Any) -> Any:
        return self.intercept + (self.slope + self.curvature * x) * x


@dataclass(frozen=True)
class Concentrations:
    """K x T each."""

    responses: np.ndarray  # area, or area over that of the internal standard
    values: np.ndarray  # after dilution; NaN below detection
    low: np.ndarray  # the 95% interval
    high: np.ndarray
    nominal: np.ndarray
    flags: np.ndarray  # sums of Flag

    @property
    def recoveries(self) -> np.ndarray:
        """Percent."""
        return 100 * self.values / np.where(self.nominal > 0, self.nominal, np.nan)


@dataclass(frozen=True)
class Quality:
    corrected: np.ndarray  # K x P, areas after dilution, internal standard and drift
    blank_ratios: np.ndarray  # P, like the next five
    qc_rsds: np.ndarray  # of QCs that the correction was not fitted to
    raw_qc_rsds: np.ndarray
    d_ratios: np.ndarray
    keep: np.ndarray
    reasons: tuple[str, ...]
    scores: np.ndarray  # K x 2, principal components; NaN for blanks and standards
    explained: np.ndarray  # 2, their shares of the variance


@dataclass(frozen=True)
class Quantification:
    injections: tuple[Injection, ...]  # K, in the order of the result's samples
    targets: tuple[Target, ...]  # the T compounds, and their internal standards
    curves: tuple[Curve, ...]  # T
    concentrations: Concentrations
    quality: Quality
    settings: dict[str, Any]  # JSON
    warnings: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()  # calibrations and checks

    @property
    def analytes(self) -> list[Target]:
        """T, in the order of `curves`."""
        by_name = {target.name: target for target in self.targets}
        return [by_name[curve.compound] for curve in self.curves]


def sequence(injections: Sequence[Injection]) -> np.ndarray:
    """Positions in order of injection. Where each batch counts from 1, the batches follow their names."""
    places = [(-one.sheet, "", one.order) for one in injections]
    if len(set(places)) < len(places):
        places = [(-one.sheet, one.batch.zfill(30), one.order) for one in injections]
    return np.array(sorted(range(len(places)), key=places.__getitem__), int)
