"""What is worked out once for a whole study: drift, scan skew, and where compounds elute."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.deskew import estimate_skew
from flexp2_cli.prepare.drift import estimate_drift, find_landmarks
from flexp2_cli.prepare.intervals import Elutions, find_elutions, propose_intervals
from flexp2_cli.prepare.run_faults import typical_span
from flexp2_cli.records.settings import BinSettings, SurveySettings
from flexp2_cli.records.survey import Drift, Interval, Landmarks
from flexp2_cli.study.shared import store
from flexp2_cli.study.shared.keys import step_key
from flexp2_cli.study.shared.samples import Overview, Sample
from flexp2_cli.study.shared.windows import Alignment, program_changes

_SKEW_WINDOWS = 8
_SKEW_RUNS = 16
_SKEW_REACH = 4  # peak widths on each side of an apex


@dataclass(frozen=True)
class Survey:
    landmarks: Landmarks
    drifts: tuple[Drift, ...]
    skew: float
    elutions: np.ndarray  # minutes
    proposal: np.ndarray  # intervals x 2, minutes
    chromatogram_times: np.ndarray  # minutes
    chromatogram: np.ndarray

    def proposed(self) -> list[Interval]:
        if not len(self.proposal):
            raise Flexp2Error(
                "No peak rises clearly above the noise in these runs. Lower --min-signal, check --mz, "
                "or give your own intervals."
            )
        return [Interval(start, end) for start, end in self.proposal.tolist()]


def survey_file(samples: Sequence[Sample], settings: SurveySettings, cache: Path) -> Path:
    return cache / f"survey-{step_key([sample.overview_file.name for sample in samples], settings)}.h5"


def survey_study(samples: Sequence[Sample], settings: SurveySettings, bins: BinSettings, cache: Path) -> Survey:
    path = survey_file(samples, settings, cache)
    survey = store.load(Survey, path)
    if survey is None:
        survey = _survey(samples, settings, bins)
        store.save(survey, path)
    return survey


def align(samples: Sequence[Sample], drifts: Sequence[Drift], width: float, bins: BinSettings) -> Alignment:
    runs = [sample.run for sample in samples]
    return Alignment(runs, drifts, width, typical_span([run.header for run in runs]), bins)


def _survey(samples: Sequence[Sample], settings: SurveySettings, bins: BinSettings) -> Survey:
    overviews = [sample.overview() for sample in samples]
    peaks = [overview.peaks for overview in overviews]
    landmarks = find_landmarks(peaks, settings.max_drift)
    drifts = tuple(estimate_drift(run, landmarks) for run in peaks)
    alignment = align(samples, drifts, landmarks.width, bins)
    elutions = find_elutions(peaks, drifts, landmarks.width, settings.min_signal)
    intervals = [row for span in stretches(alignment) for row in propose_intervals(elutions, landmarks.width, span)]
    proposal = np.reshape([(row.start, row.end) for row in intervals], (-1, 2))
    times, current = _mean_chromatogram(overviews, drifts, alignment.span)
    return Survey(landmarks, drifts, _skew(alignment, elutions), elutions.times / 60, proposal, times / 60, current)


def stretches(alignment: Alignment) -> list[tuple[float, float]]:
    """The parts of the run in which all samples keep measuring the same ions."""
    changes = np.unique(np.concatenate([program_changes(run.header) for run in alignment.runs]))
    start, end = alignment.span
    edges = [start, *changes[(changes > start) & (changes < end)].tolist(), end + 1e-3]
    return [(low, high - 1e-3) for low, high in pairwise(edges)]


def _skew(alignment: Alignment, elutions: Elutions) -> float:
    """From the strongest peaks, not from the list of intervals, so that editing one row refits no other."""
    every = 1 + (len(alignment.runs) - 1) // _SKEW_RUNS
    some = replace(alignment, runs=alignment.runs[::every], drifts=alignment.drifts[::every])
    reach = _SKEW_REACH * alignment.width
    windows = []
    for time in elutions.times[np.argsort(-elutions.strengths, kind="stable")[:_SKEW_WINDOWS]]:
        with suppress(Flexp2Error):
            windows.append(some.window(((time - reach) / 60, (time + reach) / 60)).cut(min_scans=1))
    return estimate_skew(windows)


def _mean_chromatogram(
    overviews: Sequence[Overview], drifts: Sequence[Drift], span: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(*span, max(len(overview.times) for overview in overviews))
    total, runs = np.zeros(len(times)), np.zeros(len(times))
    for overview, drift in zip(overviews, drifts, strict=True):
        total += (covered := (times >= overview.times[0]) & (times <= overview.times[-1])) * np.interp(
            times + drift.at(times), overview.times, overview.total_current
        )
        runs += covered
    return times, total / np.maximum(runs, 1)
