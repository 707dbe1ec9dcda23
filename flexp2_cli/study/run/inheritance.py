"""What a study takes over from the result that its folder holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.records.compounds import CompoundList, StudyModel
from flexp2_cli.records.learning import Learning, StartRecord
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.schedule import homes
from flexp2_cli.study.shared.concentrations import unquantified
from flexp2_cli.study.shared.keys import read_json, write_json
from flexp2_cli.study.shared.sample_flags import ODD_RUN
from flexp2_cli.study.shared.samples import Sample

_RECORDS = "intervals/learning.json"


@dataclass(frozen=True)
class Inheritance:
    """A stored study that was learnt with the same settings, and mostly from runs that are still there."""

    table: PeakTable
    model: StudyModel
    folder: Path

    @classmethod
    def of(
        cls, table: PeakTable | None, folder: Path, learnt_with: str, samples: Sequence[Sample]
    ) -> "Inheritance | None":
        if not (table and table.model) or table.settings.get("learnt_with") != learnt_with:
            return None
        present = {sample.run.source.sha256 for sample in samples}
        is_same_study = 2 * sum(one.sha256 in present for one in table.inputs) >= len(table.inputs)
        return cls(table, table.model, folder) if is_same_study else None

    @property
    def learnt(self) -> CompoundList:
        return self.model.compounds if self.table.learnt is None else self.table.learnt

    def new_runs(self, samples: Sequence[Sample]) -> set[int]:
        """Also those that have not yet had their say: they were odd, or their work failed."""
        table = unquantified(self.table)
        known = {one.sha256 for one, flag in zip(table.inputs, table.sample_flags, strict=True) if ODD_RUN not in flag}
        known -= set(table.settings.get("unfinished_runs", ()))
        return {k for k, sample in enumerate(samples) if sample.run.source.sha256 not in known}

    def listed_outside(self) -> set[str]:
        """The ids of the table's compounds that lie in no interval, and so do not go with any."""
        intervals = [Interval(one.start, one.end) for one in self.table.intervals]
        rows = {*self.table.ids, *self.model.rejected, *compress(self.model.compounds.ids, self.model.merged_into)}
        return set(compress(self.learnt.ids, homes(self.learnt.times, intervals)[1] < 0)) & rows

    def added_intervals(self) -> list[Interval]:
        return [Interval(one.start, one.end) for one in self.table.intervals if one.bridge and not one.failure]

    def draft(self, intervals: Sequence[Interval], added: Sequence[Interval]) -> tuple[Draft, list[Interval]]:
        """Also the rows that are new or were changed. Their compounds are left out, to be learnt again.

        So are those of odd runs: other runs may hold them by now.
        """
        done = {(one.id, one.given_rank) for one in self.table.intervals if not one.failure}
        due = [one for one in intervals if (one.id, one.rank or 0) not in done]
        intervals = [*intervals, *(one for one in added if one.id not in {row.id for row in intervals})]
        compounds, (rows, depths) = self.learnt, homes(self.learnt.times, intervals)
        is_due = np.array([intervals[row] in due for row in rows], bool) & (depths > -compounds.widths)
        records = _read_records(self.folder, self.table.settings["learnt_with"])
        return Draft(self.model.instrument, compounds.only(~is_due & ~compounds.is_private), intervals, records), due


def write_records(records: dict[str, Learning], folder: Path, learnt_with: str) -> None:
    short = {name: replace(one, background=one.background.astype(np.float32)) for name, one in records.items()}
    write_json({learnt_with: short}, folder / _RECORDS, indent=None)


def _read_records(folder: Path, learnt_with: str) -> dict[str, Learning]:
    """No area depends on them, so a file that is lost, damaged or of an interrupted run costs no fit."""
    try:
        return {name: _record(**one) for name, one in read_json(folder / _RECORDS)[learnt_with].items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        return {}


def _record(start: dict[str, Any] | None, rounds: list, reason: str, background: list) -> Learning:
    fields = {name: _restored(name, value) for name, value in (start or {}).items()}
    return Learning(StartRecord(**fields) if start else None, np.reshape(rounds, (-1, 4)), reason, np.array(background))


def _restored(name: str, value: Any) -> Any:
    """JSON has only lists, for tuples of words and for arrays alike."""
    if not isinstance(value, list):
        return value
    return tuple(value) if name in ("inits", "stop_reasons") else np.array(value)
