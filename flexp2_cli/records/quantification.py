"""From areas to results: K samples, P peaks, and T compounds that get a concentration."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntFlag, auto
from functools import cached_property
from typing import Any

import numpy as np

from flexp2_cli.records.differences import Differences
from flexp2_cli.records.units import unit_ratio

EVERY_COMPOUND = "*"
PASS, FAIL, UNCALIBRATED = "pass", "fail", "none"
BEFORE, AFTER = "before", "after"  # the dilution
ADDITION = "addition"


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
    DOUBTFUL_ALIGNMENT = auto()
    FLAGGED_RUN = auto()
    NATIVE_IN_STANDARDS = auto()
    ION_RATIO = auto()
    RETENTION_TIME = auto()


WRONG_IDENTITY = Flag.ION_RATIO | Flag.RETENTION_TIME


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
    multiplier: float = 1.0
    units: dict[str, str] = field(default_factory=dict)  # of those `levels` that were given with one
    standard_amounts: dict[str, float] = field(default_factory=dict)  # by internal standard, or EVERY_COMPOUND
    standard_added: str = ""  # BEFORE or AFTER the dilution; "" leaves it to the data
    label: str = ""  # what people call the sample, such as a case number
    row: int = field(default=0, compare=False)  # in its sheet, which gives the groups their order

    @property
    def scale(self) -> float:
        """From the injected solution to the sample."""
        return self.dilution * self.multiplier

    def level(self, compound: str, unit: str = "") -> float:
        """In this unit. Without one, on either side, it is the number as given."""
        given = self.levels.get(compound, self.levels.get(EVERY_COMPOUND, np.nan))
        own = self.unit(compound)
        return given * (unit_ratio(own, unit) or np.nan) if own and unit else given

    def unit(self, compound: str) -> str:
        return self.units.get(compound if compound in self.levels else EVERY_COMPOUND, "")

    def standard_amount(self, standard: str) -> float:
        return self.standard_amounts.get(standard, self.standard_amounts.get(EVERY_COMPOUND, np.nan))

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
    spectrum: str = ""  # the name of its library entry; "" for the one that is named like it, if there is one
    quantifier: float = np.nan  # the m/z whose area is its response; NaN for the whole compound
    qualifiers: tuple[float, ...] = ()
    retention_index: float = np.nan  # stands for a retention time, where there is a ladder

    @property
    def listed_ions(self) -> list[float]:
        return list(dict.fromkeys(mz for mz in (self.quantifier, self.ion, *self.qualifiers) if np.isfinite(mz)))


@dataclass(frozen=True)
class IonRatio:
    """The area of one ion of a peak over that of another, in the standards."""

    peak: str
    mz: float
    over: float
    ratio: float
    error: float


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
    usual_standard_amount: float = np.nan  # that gave this area, where the sheet says
    batch: str = ""  # whose standards it was fitted to; "" if they were pooled
    native: float = np.nan  # what the standards held before any was added, if they held some
    native_reach: float = np.nan  # half the width of its 95% interval, in a standard addition
    lent_levels: tuple[float, ...] = ()  # of a curve that a stored result lent: its standards, which these runs lack
    lent_responses: tuple[float, ...] = ()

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
    factors: np.ndarray | None = None  # all that the sheet multiplied a value by; None where that is the dilution
    curve_positions: np.ndarray | None = None  # in `curves`, or -1 for an earlier sheet's; None where each has one
    areas: np.ndarray | None = None  # that the responses are made of; None where they are all the peaks' own
    area_limits: np.ndarray | None = None  # below detection, the least area that would have been reported; else NaN
    limits: np.ndarray | None = None  # the same as a concentration, after dilution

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
    robust_qc_rsds: np.ndarray | None = None  # P, like the next: by median and MAD
    robust_d_ratios: np.ndarray | None = None
    loadings: np.ndarray | None = None  # P x 2, unit columns; NaN for the peaks that the components leave out

    @property
    def robust(self) -> list[np.ndarray]:
        """Those two, with NaN in a result from before they were measured."""
        measures = self.robust_qc_rsds, self.robust_d_ratios
        return [np.full(len(self.keep), np.nan) if values is None else values for values in measures]


@dataclass(frozen=True)
class Quantification:
    injections: tuple[Injection, ...]  # K, in the order of the result's samples
    targets: tuple[Target, ...]  # the T compounds, and their internal standards
    curves: tuple[Curve, ...]  # of each of the T compounds in turn, one for each batch with standards
    concentrations: Concentrations
    quality: Quality
    settings: dict[str, Any]  # JSON
    warnings: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()  # calibrations and checks
    differences: Differences | None = None  # with two or more groups
    of_standards: Concentrations | None = None  # K x S, for `internal_standards`: only their areas, limits and flags
    ion_ratios: tuple[IonRatio, ...] = ()  # of the last batch, which `apply` checks later runs against

    @property
    def internal_standards(self) -> list[Target]:
        used = {target.internal_standard for target in self.targets}
        return [target for target in self.targets if target.name in used]

    @property
    def analytes(self) -> list[Target]:
        """T, in the order of `curves`."""
        by_name = {target.name: target for target in self.targets}
        return [by_name[name] for name in dict.fromkeys(curve.compound for curve in self.curves)]

    @cached_property
    def _curve_counts(self) -> Counter[str]:
        return Counter(curve.compound for curve in self.curves)

    def label(self, curve: Curve) -> str:
        """Its compound, and its batch if there is another curve."""
        return curve.compound + f" in batch {curve.batch or '(unnamed)'}" * (self._curve_counts[curve.compound] > 1)

    def columns(self) -> Iterator[tuple[Target, Concentrations, int]]:
        """Each compound and then each internal standard, with the arrays that hold it and its column in them."""
        for targets, table in ((self.analytes, self.concentrations), (self.internal_standards, self.of_standards)):
            if table is not None:
                yield from ((target, table, column) for column, target in enumerate(targets))

    def calibrations(self) -> Iterator[tuple[Curve, Target, int, np.ndarray]]:
        """Each curve with its compound, that compound's column, and which of the K runs it served."""
        columns = {target.name: (target, t) for t, target in enumerate(self.analytes)}
        positions, is_latest = self.concentrations.curve_positions, np.array([not one.sheet for one in self.injections])
        for position, curve in enumerate(self.curves):
            target, t = columns[curve.compound]
            yield curve, target, t, is_latest if positions is None else positions[:, t] == position


def sequence(injections: Sequence[Injection]) -> np.ndarray:
    """Positions in order of injection. Where each batch counts from 1, the batches follow their names."""
    places = [(-one.sheet, "", one.order) for one in injections]
    if len(set(places)) < len(places):
        places = [(-one.sheet, one.batch.zfill(30), one.order) for one in injections]
    return np.array(sorted(range(len(places)), key=places.__getitem__), int)
