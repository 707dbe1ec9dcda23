"""One view of a fit's components and a study's compounds, for the tables and the report."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from flexp2_cli.outputs.common.names import Names, component_id, ids_of, names_of, naming_warnings
from flexp2_cli.outputs.common.origins import origin_of
from flexp2_cli.records.edits import ACCEPT
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.model import COMPOUND_KINDS, Model, Trust
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import Quantification
from flexp2_cli.records.unexplained import main_ions

_NOISE = 0.01  # of its own standard error, below which an area has no digit that means anything
_NOISE_WITHOUT_ERRORS = 1e-6  # of the peak's largest area


@dataclass(frozen=True)
class Compound:
    id: str
    name: str  # a person's, or else its target's, or else the library's; "" when unknown
    kind: str
    retention_time: float
    retention_index: float  # NaN without alkanes
    match: float  # of the best hit, accepted or not; NaN without one
    main_ions: str
    selective_ion: float
    signal_to_noise: float
    grade: str
    reason: str
    interval: str
    interval_name: str  # from the user's list
    factor_error: float = np.nan
    is_target: bool = False
    edits: tuple[str, ...] = ()  # the actions by which a person changed it
    origin: str = ""  # "bleed" or "siloxane", if its spectrum says so
    name_given_to: str = ""  # the id of the row that has the name of its accepted hit, if that is another

    @property
    def is_compound(self) -> bool:
        return self.kind in COMPOUND_KINDS

    def is_among(self, grades: Collection[str]) -> bool:
        """A target, and a row that a person accepted, is among any."""
        return self.grade in grades or self.is_target or ACCEPT in self.edits


@dataclass(frozen=True)
class Compounds:
    """K samples, n channels and P rows."""

    rows: tuple[Compound, ...]
    samples: tuple[str, ...]
    sample_flags: tuple[str, ...]  # K
    mz: np.ndarray
    spectra: np.ndarray  # n x P
    areas: np.ndarray  # K x P, like the next five
    area_errors: np.ndarray  # NaN where unknown
    apex_times: np.ndarray
    heights: np.ndarray
    below_detection: np.ndarray
    poor_fit: np.ndarray
    matches: Matches | None


def errors_of(result: Model | PeakTable) -> np.ndarray:
    return np.full(result.areas.shape, np.nan) if result.area_errors is None else result.area_errors


def without_noise(areas: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """K x P, with a plain zero where an area is only what the fit left of one."""
    largest = np.fmax.reduce(np.abs(areas), axis=0, initial=0)
    least = np.where(np.isnan(errors), _NOISE_WITHOUT_ERRORS * largest, _NOISE * errors)
    return np.where(np.abs(areas) < least, 0.0, areas)


def corrected_areas(compounds: Compounds, found: Quantification) -> np.ndarray:
    """K x P. Those of a stored result may be from before the noise was taken off the areas."""
    corrected = found.quality.corrected
    return np.where((compounds.areas == 0) & np.isfinite(corrected), 0.0, corrected)


def warnings_of(result: Model | PeakTable) -> tuple[str, ...]:
    """Its own, and those of naming and quantifying it."""
    return (
        *result.warnings,
        *naming_warnings(result),
        *(result.quantification.warnings if result.quantification else ()),
    )


def compounds_of(result: Model | PeakTable) -> Compounds:
    if isinstance(result, Model):
        per_sample: Trust | PeakTable = result.trust
        poor_fit = np.broadcast_to(result.diagnostics.poor_fit[:, None], result.areas.shape)
        faults = zip(np.isnan(result.areas).any(1), result.diagnostics.poor_fit, strict=True)
        flags = tuple("not recorded throughout" if gap else "fits badly" * bool(poor) for gap, poor in faults)
    else:
        per_sample, poor_fit, flags = result, result.poor_fit, result.sample_flags
    areas = np.where(per_sample.below_detection, without_noise(result.areas, errors_of(result)), result.areas)
    names = names_of(result)
    return Compounds(
        rows=tuple(_compound(result, position, names) for position in range(len(result.retention_times))),
        samples=result.samples,
        sample_flags=flags,
        mz=result.mz,
        spectra=result.spectra,
        areas=areas,
        area_errors=errors_of(result),
        poor_fit=poor_fit,
        matches=result.matches,
        apex_times=per_sample.apex_times,
        heights=np.where(areas == 0, 0.0, per_sample.heights),
        below_detection=per_sample.below_detection,
    )


def _compound(result: Model | PeakTable, position: int, names: Names) -> Compound:
    trust = result.trust if isinstance(result, Model) else result
    reason = trust.grade_reasons[position]
    if isinstance(result, Model):
        peak, kind = component_id(position), result.kinds[position]
        interval, interval_name = "{:g}:{:g}".format(*result.interval), ""
        reason = reason or result.trust.kind_reasons[position]
    else:
        peak, kind = result.ids[position], result.kinds[position] if result.kinds else "peak"
        interval, interval_name = result.interval_ids[position], _interval_name(result, position)
    retention_index, match = _identity(result.matches, position)
    targets = [one.name for one in (result.targets.rows if result.targets else ()) if one.peak == peak]
    edits = [one for one in (result.edits if isinstance(result, PeakTable) else ()) if peak in one.rows]
    return Compound(
        id=peak,
        name=names.names[position],
        name_given_to=ids_of(result)[names.passed_over[position]] if position in names.passed_over else "",
        factor_error=np.nan if result.factor_errors is None else float(result.factor_errors[position]),
        is_target=bool(targets),
        edits=tuple(dict.fromkeys(one.action for one in edits)),
        origin="" if targets else origin_of(result.mz, result.spectra[:, position]),
        kind=kind,
        retention_time=float(result.retention_times[position]),
        retention_index=retention_index,
        match=match,
        main_ions=main_ions(result.mz, result.spectra[:, position]),
        selective_ion=float(trust.selective_ions[position]),
        signal_to_noise=float(trust.signal_to_noise[position]),
        grade=trust.grades[position],
        reason=reason,
        interval=interval,
        interval_name=interval_name,
    )


def _interval_name(table: PeakTable, position: int) -> str:
    """The compounds of an interval that flexp2 added take the name of the user's row that holds their apex."""
    time, listed = table.retention_times[position], [one for one in table.intervals if not one.bridge]
    own = [one for one in listed if one.id == table.interval_ids[position]]
    return next((one.name for one in own or [one for one in listed if one.start <= time <= one.end]), "")


def _identity(matches: Matches | None, position: int) -> tuple[float, float]:
    if matches is None:
        return np.nan, np.nan
    scores = matches.hit_match[matches.hit_peaks == position]
    best = float(scores[0]) if scores.size else np.nan
    return float(matches.retention_indices[position]), best
