"""Fit a study's intervals, then further ones for as long as a compound is cut off or a clear peak is left over."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.prepare.intervals import Elutions, find_elutions, propose_intervals
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval, IonPeaks
from flexp2_cli.records.unexplained import Unexplained, main_ions
from flexp2_cli.study.run.fitting import Fitted, Fitter, Job, plan_job
from flexp2_cli.study.run.merge import Ends, merge
from flexp2_cli.study.run.survey import stretches
from flexp2_cli.study.shared.audit import OUTSIDE, clear_peaks, unaccounted
from flexp2_cli.study.shared.candidates import Candidate, margin
from flexp2_cli.study.shared.folder import NothingFittedError
from flexp2_cli.study.shared.samples import Sample
from flexp2_cli.study.shared.windows import Alignment

_MOST_ROUNDS = 3
_CUT = 0.1  # of its height at an end of its interval, from which on a compound gets a wider one
_CLEARLY_CUT = 4  # signal-to-noise ratio of what is left at that end; less is not worth another fit
_REACH = 5.0, 7.0  # of its widths, before and after the apex
_WIDEST = 4.0  # typical widths; an interval for a wider hump would hold too many other compounds
_LONGEST = 100.0  # typical widths; time and memory grow faster than the length
_WANDERING = 40.0  # peak widths, as far as a polar compound strays with the state of the column
_LARGE = 0.1  # of the compound's height
_SAME_PEAK = 2.0  # peak widths, within which two searches have found the same


@dataclass(frozen=True)
class Completed:
    fits: list[Fitted]
    compounds: list[Candidate]
    unexplained: list[Unexplained]


@dataclass(frozen=True)
class Completion:
    fitter: Fitter
    samples: Sequence[Sample]
    alignment: Alignment
    settings: FitSettings
    min_signal: float
    is_proposal: bool  # or else the user has said which times are wanted

    def complete(self, jobs: Sequence[Job]) -> Completed:
        fits, spans = self.fitter.fit(jobs, "intervals"), stretches(self.alignment)
        if all(fit.outcome.failure for fit in fits):
            raise NothingFittedError([fit.outcome for fit in fits])
        ends = Ends(np.ravel(spans), self.alignment.width)
        peaks = [sample.overview().peaks for sample in self.samples]
        for rounds in range(_MOST_ROUNDS + 1):
            compounds = merge([one for fit in fits for one in fit.candidates if self._is_wanted(one, jobs)], ends)
            runs = zip(self.alignment.runs, peaks, self.alignment.drifts, strict=True)
            left = [unaccounted(run.header.sample, own, drift, compounds) for run, own, drift in runs]
            places = self._unfinished(compounds, left, fits, ends)
            rows = [row for span in spans for row in propose_intervals(places, self.alignment.width, span)]
            rows = [row for row in rows if not any(_holds(fit, row, self.alignment.width) for fit in fits)]
            rows = [row for row in rows if 60 * (row.end - row.start) < _LONGEST * self.alignment.width]
            if not rows or rounds == _MOST_ROUNDS:
                break
            free_rank = replace(self.settings, rank=None)
            fits += self.fitter.fit(
                [plan_job(row, self.alignment, free_rank, True) for row in rows], "further intervals"
            )
        fits.sort(key=lambda fit: (fit.outcome.start, fit.outcome.end))
        compounds = [self._with_cause(one, ends) for one in compounds]
        return Completed(fits, compounds, self._unexplained(fits, compounds, left))

    def _is_wanted(self, one: Candidate, jobs: Sequence[Job]) -> bool:
        if self.is_proposal or not one.interval.bridge:
            return True
        return any(margin(job.outcome, one.apex) >= -self.alignment.width for job in jobs)

    def _unfinished(
        self, compounds: Sequence[Candidate], left: Sequence[IonPeaks], fits: Sequence[Fitted], ends: Ends
    ) -> Elutions:
        """The compounds that are cut off where the data go on, and the clear peaks that no compound gives."""
        width, places = self.alignment.width, list[tuple[float, ...]]()
        for one in compounds:
            if one.edges.max() > max(_CUT, _CLEARLY_CUT / (one.signal_to_noise + 1e-9)) and ends.cutting(one) is None:
                own = float(np.clip(one.width, width, _WIDEST * width))
                # It is wider than it seemed, so go well beyond the end that cut it.
                beyond = np.where(one.edges > _CUT, one.times[[0, -1]] + [-3 * own, 3 * own], one.apex)
                start, end = min(one.apex - _REACH[0] * own, beyond[0]), max(one.apex + _REACH[1] * own, beyond[1])
                places.append((one.apex, start, end, one.signal_to_noise))
        places += self._wanderers(compounds, left)
        listed = [fit.outcome for fit in fits if not fit.outcome.bridge]
        for place in zip(*find_elutions(left, self.alignment.drifts, width, self.min_signal), strict=True):
            is_wanted = self.is_proposal or any(margin(outcome, place[0]) >= -width / 2 for outcome in listed)
            if is_wanted and not any(_holds(fit, Interval(place[1] / 60, place[2] / 60), width) for fit in fits):
                places.append(place)
        return Elutions(*np.reshape(sorted(places), (-1, 4)).T)

    def _wanderers(self, compounds: Sequence[Candidate], left: Sequence[IonPeaks]) -> Iterator[tuple[float, ...]]:
        """A place for each compound whose ions make a large peak beyond its interval in some run."""
        width, strays = self.alignment.width, []
        for drift, peaks in zip(self.alignment.drifts, left, strict=True):
            for peak in clear_peaks("", peaks, width, self.min_signal):
                strays.append((float(drift.align(np.array(60 * peak.retention_time))), peak))
        for one in compounds if strays else ():
            ions = main_ions(one.mz, one.spectrum).split()
            least = _LARGE * np.nan_to_num(one.measurements["heights"]).max()
            times = [
                time
                for time, peak in strays
                if abs(time - one.apex) < _WANDERING * width
                and margin(one.interval, time) < _REACH[0] * width
                and peak.height > least
                and peak.main_ions.split()[:2] == ions[:2]
            ]
            if times:
                reach = 2 * _REACH[1] * width
                start, end = min(one.times[0], min(times) - reach), max(one.times[-1], max(times) + reach)
                yield one.apex, start, end, one.signal_to_noise

    def _with_cause(self, one: Candidate, ends: Ends) -> Candidate:
        if one.kind != "cut-off":
            return one
        if (end := ends.cutting(one)) is None:
            return replace(one, reason="it does not fall to the baseline, so its areas may be too low or too high")
        cause = "the runs end" if end in ends.times[[0, -1]] else "the SIM ions change"
        return replace(one, reason=f"it has not fallen to the baseline where {cause}")

    def _unexplained(
        self, fits: Sequence[Fitted], compounds: Sequence[Candidate], left: Sequence[IonPeaks]
    ) -> list[Unexplained]:
        """What the fits left where they had the best view, and what the table lacks of the runs' ion peaks."""
        width, found = self.alignment.width, []
        for run, drift, peaks in zip(self.alignment.runs, self.alignment.drifts, left, strict=True):
            sample, own = run.header.sample, []
            for fit in fits:
                for peak in (peak for peak in fit.unexplained if peak.sample == sample):
                    time = float(drift.align(np.array(60 * peak.retention_time)))
                    if _best_view(fits, time) is fit:
                        own.append(peak)
            for peak in clear_peaks(sample, peaks, width, self.min_signal):
                if all(60 * abs(peak.retention_time - other.retention_time) > _SAME_PEAK * width for other in own):
                    time = float(drift.align(np.array(60 * peak.retention_time)))
                    own.append(replace(peak, reason=_reason(_best_view(fits, time), sample)))
            found += sorted(own, key=lambda peak: peak.retention_time)
        return found


def _holds(fit: Fitted, row: Interval, slack: float) -> bool:
    return min(margin(fit.outcome, 60 * row.start), margin(fit.outcome, 60 * row.end)) >= -slack


def _best_view(fits: Sequence[Fitted], time: float) -> Fitted | None:
    best = max(fits, key=lambda fit: margin(fit.outcome, time))
    return best if margin(best.outcome, time) >= 0 else None


def _reason(fit: Fitted | None, sample: str) -> str:
    if fit is None:
        return OUTSIDE
    if fit.outcome.failure:
        return "its interval could not be fitted"
    if sample not in fit.samples:
        return "the run recorded only a part of its interval"
    return "the fit took it for background, or for part of a neighbour"
