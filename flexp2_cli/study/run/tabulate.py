"""A learnt and measured study as its peak table, with a view of each interval."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from flexp2_cli.prepare.mass_correction import correction_notes
from flexp2_cli.records.compounds import CompoundList, Instrument, StudyModel
from flexp2_cli.records.learning import AT_MOST_RANK, Learning
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import IntervalOutcome, PeakTable
from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.survey import Interval
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.resolve.doubts import Doubts
from flexp2_cli.resolve.grades import grade
from flexp2_cli.resolve.merging import is_a_row, merged_list, merged_measurements
from flexp2_cli.resolve.summary import Summary, tables_of
from flexp2_cli.resolve.targets.results import results_of
from flexp2_cli.resolve.view import Measured
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.schedule import homes
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.run.view_files import ViewFiles
from flexp2_cli.study.run.views import Viewer
from flexp2_cli.study.run.window_tasks import NOT_RECORDED
from flexp2_cli.study.shared.cache import absolute
from flexp2_cli.study.shared.keys import digest, model_key
from flexp2_cli.study.shared.sample_flags import ODD_RUN, OUTSIDE, alignment_flag, joined, listing, unrecorded_in
from flexp2_cli.study.shared.samples import run_warnings


def summary_of(
    survey: Survey, instrument: Instrument, compounds: CompoundList, measurements: Sequence[Measurement]
) -> Summary:
    usual = [measurements[k] for k in survey.usual_runs if len(measurements[k].times)]
    odd = [measurements[k] for k in np.flatnonzero(survey.is_odd).tolist()]
    return Summary(instrument, compounds, usual or measurements, odd * bool(usual))


@dataclass
class Tabulation:
    survey: Survey
    draft: Draft
    model: StudyModel
    as_fitted: Sequence[Measurement]  # with its compounds, before any are merged
    fit: FitSettings
    listed_rows: int  # how many of the draft's intervals are those of intervals.csv
    listed: set[str]  # the ids of the table's rows
    settings: dict[str, Any]

    def table(self, files: ViewFiles, warnings: list[str]) -> PeakTable:
        """Writes the views that are not up to date."""
        survey, measured = self.survey, self._measured
        summary, samples, mz = measured.summary, measured.samples, self.draft.instrument.mz
        compounds, misfits = summary.compounds, self.model.usual_misfits.copy()
        rows = [r for r in np.argsort(summary.retention_times, kind="stable").tolist() if self._is_listed[r]]
        misfits[is_a_row(self.model)] = summary.usual_misfits
        model = replace(self.model, usual_misfits=misfits)
        outcomes, columns, told = self._write_views(files, model)
        tables: dict[str, Any] = {name: values[:, rows] for name, values in measured.tables.items()}
        interval_ids = tuple(self._homes[r] for r in rows)
        is_seldom_recorded = compounds.is_private[rows] | (np.isnan(tables["areas"]).mean(0) > 0.5)  # no run's fault
        spectra = compounds.spectra[rows].T.astype(float)
        return PeakTable(
            samples=samples,
            mz=mz,
            spectra=spectra / np.maximum(np.linalg.norm(spectra, axis=0), 1e-30),
            retention_times=summary.retention_times[rows],
            ids=tuple(compounds.ids[r] for r in rows),
            kinds=tuple(measured.grades[r].kind for r in rows),
            grades=tuple(measured.grades[r].word for r in rows),
            grade_reasons=tuple(measured.grades[r].reason for r in rows),
            factor_errors=self._doubts.factor_errors[rows],
            doubts=self._doubts.sizes[rows],
            signal_to_noise=measured.signal_to_noise[rows],
            selective_ions=mz[measured.selective_channels[rows]],
            interval_ids=interval_ids,
            components=np.array([columns.get(r, 0) for r in rows], int),
            **tables,
            sample_flags=tuple(
                self._flag(k, unrecorded_in(areas, interval_ids, is_seldom_recorded))
                for k, areas in enumerate(tables["areas"])
            ),
            intervals=outcomes,
            chromatogram_times=survey.chromatogram[0],
            chromatogram=survey.chromatogram[1],
            skipped=(),
            inputs=tuple(sample.run.source for sample in survey.samples),
            settings=self.settings,
            warnings=(
                *correction_notes(samples, survey.mass_scales),
                *warnings,
                *run_warnings(survey.samples, survey.usual_span),
                *survey.channels[1],
                *told,
            ),
            landmarks=survey.landmarks,
            drifts=survey.drifts,
            sample_paths=tuple(absolute(sample.file) for sample in survey.samples),
            elutions=survey.elutions.times / 60,
            mass_scales=survey.mass_scales,
            unexplained=tuple(peak for _, peak in self._unexplained),
            model=model,
            targets=results_of([one.target for one in model.sought], [one.targets for one in self.measurements]),
        )

    @cached_property
    def compounds(self) -> CompoundList:
        return merged_list(self.model)

    @cached_property
    def measurements(self) -> list[Measurement]:
        return merged_measurements(self.model, self.as_fitted)

    @cached_property
    def _doubts(self) -> Doubts:
        backgrounds = np.reshape([self._record(id_).background for id_ in self._homes], self.compounds.spectra.shape)
        return Doubts(summary_of(self.survey, self.draft.instrument, self.compounds, self.measurements), backgrounds)

    @cached_property
    def _measured(self) -> Measured:
        survey, summary, backgrounds = self.survey, self._doubts.summary, self._doubts.backgrounds
        end = "the runs end or the SIM ions change" if any(map(len, survey.program_changes)) else "the runs end"
        grades = grade(self._doubts, end, self.fit.refines, frozenset(self.model.watched))
        names = tuple(sample.file.sample for sample in survey.samples)
        tables = tables_of(self.measurements, summary.usual_misfits)
        return Measured(names, self.measurements, summary, grades, *summary.selective_channels(backgrounds), tables)

    @cached_property
    def _usable(self) -> list[Interval]:
        return self.draft.usable_intervals

    @cached_property
    def _homes(self) -> list[str]:
        return [self._usable[home].id for home in homes(self.compounds.times, self._usable)[0]]

    @cached_property
    def _is_listed(self) -> np.ndarray:
        return np.array([id_ in self.listed for id_ in self.compounds.ids], bool)

    def _record(self, interval_id: str) -> Learning:
        return self.draft.records.get(interval_id) or Learning(
            None, np.zeros((0, 4)), "", np.zeros(len(self.draft.instrument.mz))
        )

    @cached_property
    def _unexplained(self) -> list[tuple[str, Unexplained]]:
        """Each with the id of its interval, or "". Among them are the compounds that are fitted but not listed."""
        found, (first, last), least = [], self.survey.settings.span, self.survey.settings.min_signal
        for k, (name, own) in enumerate(zip(self._measured.samples, self.measurements, strict=True)):
            unlisted = own.as_leftovers(
                ~self._is_listed & ~np.isin(self.compounds.ids, self.model.rejected),
                self.compounds,
                self.draft.instrument,
            )
            peaks = sorted(
                (one for one in (*own.leftovers, *unlisted) if first <= one.time <= last), key=attrgetter("time")
            )
            rows, depths = homes(np.array([one.time for one in peaks]), self._usable)
            for peak, home, depth in zip(peaks, rows, depths, strict=True):
                if depth >= 0:
                    found.append((self._usable[home].id, peak.described(name, self._reason(k, self._usable[home]))))
                elif peak.clearness >= least and not len(self.model.stretches):
                    found.append(("", peak.described(name, OUTSIDE)))
        return found

    def _reason(self, k: int, interval: Interval) -> str:
        if self.survey.is_odd[k]:
            return "its run is unlike the others, and only its clearest peaks get a row"
        if self._record(interval.id).reason == AT_MOST_RANK:
            return f"the {'given' if interval.rank or self.fit.rank else 'highest'} rank leaves no component for it"
        return "no component could be fitted to it"

    def _flag(self, k: int, unrecorded: list[str]) -> str:
        survey = self.survey
        usual = [survey.drifts[j] for j in survey.usual_runs[:: 1 + len(survey.usual_runs) // 100]]
        aligned = alignment_flag(survey.drifts[k], usual, survey.landmarks)
        return joined(ODD_RUN * bool(survey.is_odd[k]), aligned, listing("not recorded in", unrecorded))

    def _write_views(
        self, files: ViewFiles, model: StudyModel
    ) -> tuple[tuple[IntervalOutcome, ...], dict[int, int], list[str]]:
        """The outcomes, each compound's column in its view, and what most warn of."""
        unexplained = defaultdict(list)
        for interval_id, peak in self._unexplained:
            unexplained[interval_id].append(peak)
        viewer = Viewer(self.survey, self._measured, self._homes, unexplained, self.fit, self.settings)
        shared = digest(
            model_key(model),
            [(sample.file.sample, sample.run.file.name) for sample in self.survey.samples],
            self.settings,
            self._homes,
        )
        columns: dict[int, int] = {}
        outcomes, warnings = [], Counter[str]()

        def views() -> Iterator[tuple[str, Model]]:
            for position, interval in enumerate(self.draft.intervals):
                key, failure = digest(shared, interval.id, interval.rank), self.draft.failures.get(interval.id, "")
                given = interval.id, interval.start, interval.end, interval.name
                outcome = IntervalOutcome(*given, 0, failure, key, position >= self.listed_rows, interval.rank or 0)
                if failure or not (found := viewer.view(interval, self._record(interval.id), key)):
                    outcomes.append(replace(outcome, failure=failure or NOT_RECORDED))
                    continue
                view, places = found
                outcomes.append(replace(outcome, rank=len(view.kinds)))
                columns.update({r: c for c, r in enumerate(places) if r is not None and self._homes[r] == interval.id})
                warnings.update(view.warnings)
                yield interval.id, view

        files.write(views())
        return tuple(outcomes), columns, [one for one, count in warnings.items() if count > len(outcomes) / 2]
