"""Which intervals a run fits. The result's own intervals.csv is rewritten only while the user has not edited it."""

from collections.abc import Callable
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.readers.tables.interval_list import encoding_warnings, read_intervals
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.shared.keys import digest, read_json, write_json


class IntervalPlan:
    """Reads the lists at once, so that a mistake in one costs no time."""

    def __init__(self, folder: Path, given: Path | None) -> None:
        self.path = folder / "intervals.csv"
        self._origin_path = folder / "intervals" / "origin.json"
        self._origin = read_json(self._origin_path)
        self._present = read_intervals(self.path) if self.path.exists() else None
        self._given = read_intervals(given) if given else None
        self._edited = self._present is not None and digest(self._present) not in self._origin.get("written", [])
        self._given_is_new = self._given is not None and digest(self._given) not in self._origin.get("written", [])
        self._given_is_own = given is not None and self.path.exists() and self.path.samefile(given)
        lists = {self.path: self._present, given: self._given}
        self.warnings = [one for path, rows in lists.items() if path and rows for one in encoding_warnings(path, rows)]
        if self._edited and self._given_is_new and self._given != self._present:
            raise Flexp2Error(
                f"{self.path} has your edits, and {given} differs from it. "
                f"Leave out --intervals to keep the edits, or delete {self.path} to use {given}."
            )

    @property
    def overrides_given(self) -> bool:
        return self._edited and self._given is not None and self._given != self._present

    @property
    def is_proposal(self) -> bool:
        """The intervals are flexp2's own. A row that the user has edited or removed makes them the user's."""
        return self._given is None and not (self._present is not None and self._keeps_present())

    @property
    def began_as_proposal(self) -> bool:
        return self._given is None and bool(self._origin.get("proposed"))

    @property
    def standing(self) -> list[Interval] | None:
        """The list, unless a new proposal is due. A study that grows keeps its proposal."""
        return self._present if self._given is None or self._keeps_present() else self._given

    def settle(self, propose: Callable[[], list[Interval]]) -> list[Interval]:
        if self._present is not None and self._keeps_present():
            return self._present
        intervals = self._given or propose()
        origin = {"proposed": self._given is None, "written": [digest(intervals)]}
        if intervals != self._present:
            # Whenever a kill falls, the file on disk is then known as one that flexp2 wrote.
            write_json({**origin, "written": [digest(intervals), digest(self._present)]}, self._origin_path)
            write_intervals(intervals, self.path)
        if origin != self._origin or intervals != self._present:
            write_json(origin, self._origin_path)
        return intervals

    def _keeps_present(self) -> bool:
        if self._given is None:
            return self._edited or not self._origin.get("proposed")
        return self._given_is_own or self.overrides_given
