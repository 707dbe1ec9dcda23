"""Carry out the rows of edits.csv, in order. One that does not fit changes nothing, and says why."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase

import numpy as np

from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.records.edits import EDITS_FILE, MERGE, REJECT, SPLIT, Edit
from flexp2_cli.records.quantification import Target

Splitter = Callable[[CompoundList, np.ndarray, int, None], CompoundList | None]


class _UnfitError(Exception):
    pass


@dataclass
class Corrector:
    compounds: CompoundList
    listed: set[str]  # the ids of the table's rows
    targets: dict[str, Target]  # by the id of their compound
    parts_of: Splitter
    hosts: dict[str, str] = field(default_factory=dict)  # by the id of a compound that was merged into another
    rejected: list[str] = field(default_factory=list)

    def carry_out(self, edits: Sequence[Edit]) -> tuple[Edit, ...]:
        return tuple(self._outcome(edit) for edit in edits)

    def _outcome(self, edit: Edit) -> Edit:
        action = {MERGE: self._merge, REJECT: self._reject, SPLIT: self._split}.get(edit.action)
        edit = replace(edit, rows=(), problem="")
        try:
            self._require_row(edit.peak)
            return replace(edit, rows=action(edit) if action else (edit.peak,))
        except _UnfitError as problem:
            return replace(edit, problem=str(problem))

    def _require_row(self, peak: str) -> None:
        if peak in self.hosts:
            raise _UnfitError(f"an earlier edit merges {peak} into {self.hosts[peak]}")
        if peak in self.rejected:
            raise _UnfitError(f"an earlier edit rejects {peak}")
        if peak not in self.listed:
            raise _UnfitError(f"the study has no peak {peak}")

    def _take_off(self, peak: str) -> None:
        if peak in self.targets:
            raise _UnfitError(f"it is the target {self.targets[peak].name}, which needs its row")
        self.listed.remove(peak)

    def _reject(self, edit: Edit) -> tuple[str, ...]:
        self._take_off(edit.peak)
        self.rejected.append(edit.peak)
        return (edit.peak,)

    def _merge(self, edit: Edit) -> tuple[str, ...]:
        host = self.hosts.get(edit.value, edit.value)
        self._require_row(host)
        if host == edit.peak:
            raise _UnfitError("they are one row already")
        if self.compounds.is_private[[self.compounds.ids.index(one) for one in (host, edit.peak)]].any():
            raise _UnfitError("one of them is measured only in a run that is unlike the others")
        self._take_off(edit.peak)
        self.hosts = {part: host if own == edit.peak else own for part, own in self.hosts.items()} | {edit.peak: host}
        return (host,)

    def _split(self, edit: Edit) -> tuple[str, ...]:
        """The first part keeps the id, or that which has a target's time. Sizes would change with the runs."""
        r, count = self.compounds.ids.index(edit.peak), int(edit.value or 2)
        if edit.peak in self.hosts.values():
            raise _UnfitError("an earlier edit merges another row into it; remove that one instead")
        if not (parts := self.parts_of(self.compounds, np.array([r]), count, None)):
            raise _UnfitError(f"the runs do not show {count} peaks there")
        further = _further_ids(edit.peak, self.compounds.ids)
        time = 60 * self.targets[edit.peak].retention_time if edit.peak in self.targets else np.nan
        heir = np.nan_to_num(np.abs(parts.times - time)).argmin()
        ids = tuple(edit.peak if p == heir else next(further) for p in range(count))
        others = self.compounds.only(np.arange(len(self.compounds)) != r)
        self.compounds = others.joined(replace(parts, ids=ids)).in_order()
        self.listed.update(ids)
        return ids


def _further_ids(stem: str, taken: Collection[str]) -> Iterator[str]:
    """No other id ends in a letter."""
    for length in range(1, len(taken) + 2):
        yield from (id_ for letter in ascii_lowercase[1:] if (id_ := stem + letter * length) not in taken)


def warnings_about(edits: Sequence[Edit]) -> list[str]:
    return [
        f"{EDITS_FILE}: `{one.action}` of {one.peak} was not carried out, as {one.problem}. The edit is kept."
        for one in edits
        if one.problem
    ]
