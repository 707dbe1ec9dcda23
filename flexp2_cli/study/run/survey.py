"""What is worked out for a whole study before anything is fitted: drift, odd runs, and where compounds elute."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.binning import study_channels
from flexp2_cli.prepare.coverage import measured_limits, measured_spans
from flexp2_cli.prepare.deskew import estimate_skew
from flexp2_cli.prepare.drift import estimate_drift, find_landmarks
from flexp2_cli.prepare.intervals import Elutions, find_elutions, propose_intervals
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.prepare.odd_runs import find_odd_runs
from flexp2_cli.prepare.run_faults import typical_span
from flexp2_cli.prepare.windows import Span
from flexp2_cli.records.compounds import ALIGNED, UNALIGNED, Instrument
from flexp2_cli.records.mass_scale import MassScale
from flexp2_cli.records.settings import BinSettings, FitSettings, SurveySettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.survey import Drift, Interval, IonPeaks, Landmarks
from flexp2_cli.study.shared.samples import Overview, Sample
from flexp2_cli.study.shared.windows import Placed, program_changes, slices_of, with_scans

_PROBES = 8  # of the strongest peaks, from which the skew and the noise are first estimated
_PROBED_RUNS = 16
_PROBE_REACH = 4  # peak widths on each side of an apex


@dataclass(frozen=True)
class Survey:
    samples: Sequence[Sample]
    overviews: Sequence[Overview]
    landmarks: Landmarks
    drifts: tuple[Drift, ...]
    is_odd: np.ndarray  # K, bool
    settings: SurveySettings
    bins: BinSettings

    @cached_property
    def peaks(self) -> list[IonPeaks]:
        return [one.peaks for one in self.overviews]

    @cached_property
    def usual_runs(self) -> list[int]:
        return np.flatnonzero(~self.is_odd).tolist()

    @cached_property
    def usual_span(self) -> Span:
        """The seconds that the typical run covers."""
        return typical_span([self.samples[k].run.header for k in self.usual_runs])

    @cached_property
    def span(self) -> Span:
        """Those of them that the user asked for."""
        return max(self.usual_span[0], self.settings.span[0]), min(self.usual_span[1], self.settings.span[1])

    @cached_property
    def placed(self) -> list[Placed]:
        limits = measured_limits([sample.run.header for sample in self.samples])
        columns = zip(self.samples, self.drifts, limits, self.is_odd.tolist(), strict=True)
        return [Placed(sample.run, drift, own, self.usual_span, is_odd) for sample, drift, own, is_odd in columns]

    @cached_property
    def mass_scales(self) -> tuple[MassScale, ...]:
        return tuple(scale_used(sample.run.header, self.bins) for sample in self.samples)

    @cached_property
    def program_changes(self) -> list[np.ndarray]:
        return [program_changes(self.samples[k].run.header) for k in self.usual_runs]

    @cached_property
    def elutions(self) -> Elutions:
        peaks, drifts = [self.peaks[k] for k in self.usual_runs], [self.drifts[k] for k in self.usual_runs]
        return find_elutions(peaks, drifts, self.landmarks.width, self.settings.min_signal)

    @cached_property
    def ion_peaks(self) -> tuple[np.ndarray, ...]:
        """Of the usual runs, in order of time: the time, the run, the m/z and the strength."""
        runs = ((k, self.peaks[k], self.drifts[k]) for k in self.usual_runs)
        parts = [(drift.align(own.times), np.full(len(own.mz), k), own.mz, own.strengths) for k, own, drift in runs]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return tuple(column[order] for column in columns)

    @cached_property
    def channels(self) -> tuple[np.ndarray, tuple[str, ...]]:
        """Their m/z, and a warning if some had to go."""
        runs = [self.placed[k] for k in self.usual_runs]
        return study_channels([one.run.header for one in runs], np.array([one.limits for one in runs]), self.bins)

    @cached_property
    def chromatogram(self) -> tuple[np.ndarray, np.ndarray]:
        """Minutes, and the mean total ion current."""
        overviews = ((self.overviews[k], self.drifts[k]) for k in self.usual_runs)
        times = np.linspace(*self.usual_span, max(self.samples[k].run.scans.length - 1 for k in self.usual_runs))
        total, runs = np.zeros(len(times)), np.zeros(len(times))
        for overview, drift in overviews:
            runs += (covered := (times >= overview.times[0]) & (times <= overview.times[-1]))
            total += covered * np.interp(times + drift.at(times), overview.times, overview.total_current)
        return times / 60, total / np.maximum(runs, 1)

    def proposed(self) -> list[Interval]:
        if self.span[0] >= self.span[1]:
            first, last = np.divide(self.usual_span, 60)
            raise Flexp2Error(f"The runs cover {first:.2f} to {last:.2f} min. Give --from and --to within that.")
        intervals = [
            row for span in self._stretches() for row in propose_intervals(self.elutions, self.landmarks.width, span)
        ]
        if not intervals:
            raise Flexp2Error(
                "No peak rises clearly above the noise in these runs. Lower --min-signal, check --mz, "
                "or give your own intervals."
            )
        return intervals

    def instrument(self, fit: FitSettings) -> tuple[Instrument, float]:
        """Also the skew. Both come from the strongest peaks, so that they do not depend on the list of intervals."""
        from flexp2_cli.resolve.problem import describe_instrument

        probes, width = self._probes(), self.landmarks.width
        skew = fit.deskew if not isinstance(fit.deskew, str) else 0.0
        if fit.deskew == "auto" and fit.method == "flexible":  # the published and classic methods stay plain
            skew = estimate_skew(probes)
        is_aligned = self.landmarks.max_drift and len(self.landmarks.times)
        return describe_instrument(probes, skew, width, width * (ALIGNED if is_aligned else UNALIGNED)), skew

    def _stretches(self) -> list[Span]:
        """The parts of the run in which the typical sample keeps measuring the same ions."""
        programs = sorted(self.program_changes, key=len)
        changes, (start, end) = programs[len(programs) // 2], self.span
        edges = [start, *changes[(changes > start) & (changes < end)].tolist(), end + 1e-3]
        return [(low, high - 1e-3) for low, high in pairwise(edges)]

    def _probes(self) -> list[Slices]:
        some = [self.placed[k] for k in self.usual_runs[:: 1 + (len(self.usual_runs) - 1) // _PROBED_RUNS]]
        headers, reach = [one.run.header for one in some], _PROBE_REACH * self.landmarks.width
        spans = measured_spans(
            headers, np.array([one.limits for one in some]), [scale_used(run, self.bins) for run in headers]
        )
        apexes = self.elutions.times[np.argsort(-self.elutions.strengths, kind="stable")[:_PROBES]]
        parts = [with_scans([one.read((time - reach, time + reach)) for one in some]) for time in apexes]
        parts = list(filter(None, parts)) or [[one.read((-np.inf, np.inf)) for one in some[:1]]]
        low, high = np.median(spans, axis=0).tolist()
        return [replace(slices_of(pieces, self.channels[0], self.bins), mz_span=(low, high)) for pieces in parts]


def survey_study(
    samples: Sequence[Sample], settings: SurveySettings, bins: BinSettings, landmarks: Landmarks | None = None
) -> Survey:
    """A study that grows keeps its `landmarks`, and so its common axis."""
    overviews = [sample.overview() for sample in samples]
    peaks = [one.peaks for one in overviews]
    first = landmarks or find_landmarks(peaks, settings.max_drift)
    drifts = tuple(estimate_drift(run, first) for run in peaks)
    is_odd = find_odd_runs(peaks, drifts, first.width)
    if is_odd.any() and not landmarks:
        first = find_landmarks([run for run, odd in zip(peaks, is_odd, strict=True) if not odd], settings.max_drift)
        drifts = tuple(estimate_drift(run, first) for run in peaks)
    return Survey(samples, overviews, first, drifts, is_odd, settings, bins)
