"""One compound's responses in some runs, with all that calibrating and flagging need of those runs."""

from dataclasses import dataclass, fields

import numpy as np

from flexp2_cli.quantify.responses import InternalStandard, responses_of
from flexp2_cli.quantify.runs import Runs
from flexp2_cli.records.quantification import WRONG_IDENTITY, Flag, Target


@dataclass(frozen=True)
class Readings:
    """K each."""

    responses: np.ndarray
    errors: np.ndarray
    before: np.ndarray  # the response of the run that was injected before
    nominal: np.ndarray  # before dilution
    types: np.ndarray
    scales: np.ndarray
    flags: np.ndarray
    areas: np.ndarray
    area_limits: np.ndarray
    divisors: np.ndarray  # from an area to a response

    def has(self, flags: int) -> np.ndarray:
        return self.flags & flags != 0

    def mark(self, flag: int, where: np.ndarray) -> None:
        self.flags[where] |= flag

    def of(self, rows: np.ndarray) -> "Readings":
        """A copy, from positions."""
        return Readings(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_seen(self) -> np.ndarray:
        return (self.responses > 3 * self.errors) & ~self.has(Flag.BELOW_DETECTION | WRONG_IDENTITY)


def readings_of(runs: Runs, target: Target, standard: InternalStandard | None) -> Readings:
    peaks, p = runs.peaks, runs.peaks.ids.index(target.peak)
    nominal = np.array([one.level(target.name, target.unit) if one.levels else np.nan for one in runs.injections])
    responses, errors = responses_of(peaks, target.peak, standard)
    flags = np.zeros(len(nominal), np.int32) if peaks.run_flags is None else peaks.run_flags.astype(np.int32)
    flags, before = flags | peaks.identity_of(p), responses[runs.previous]
    areas = peaks.areas[:, p], peaks.limits_of(p), standard.areas if standard else np.ones(len(nominal))
    readings = Readings(responses, errors, before, nominal, runs.types, runs.scales, flags, *areas)
    readings.mark(Flag.NOT_MEASURED, np.isnan(peaks.areas[:, p]))
    readings.mark(Flag.BELOW_DETECTION, peaks.below_detection[:, p])
    readings.mark(Flag.POOR_FIT, peaks.poor_fit[:, p])
    readings.mark(Flag.EXCLUDED, np.array([one.is_excluded(target.name) for one in runs.injections], bool))
    if standard:
        readings.mark(Flag.INTERNAL_STANDARD, standard.is_off)
        readings.mark(Flag.POOR_FIT, standard.poor_fit)
    return readings
