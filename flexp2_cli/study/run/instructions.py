"""What the user has told a study, its targets and its edits, is worked into the list anew each time.

The list as it was learnt is stored too, so an edit or a target that is taken away leaves no trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flexp2_cli.readers.tables.edit_table import read_edits
from flexp2_cli.records.compounds import CompoundList, StudyModel
from flexp2_cli.records.edits import EDITS_FILE, SPLIT, Edit
from flexp2_cli.records.targets import Sought
from flexp2_cli.resolve.targets.clues import Clue, clue_of, require_measured
from flexp2_cli.resolve.targets.seeds import find_targets
from flexp2_cli.study.run.corrections import Corrector, warnings_about
from flexp2_cli.study.run.identity import IdMaker
from flexp2_cli.study.run.local_fits import StudyFits
from flexp2_cli.study.shared.windows import slices_of, with_scans

_AT_ITS_TIME = 2.0  # seconds


@dataclass(frozen=True)
class Instructions:
    sought: tuple[Sought, ...] = ()
    edits: tuple[Edit, ...] = ()


class Instructed(NamedTuple):
    model: StudyModel  # without its usual misfits
    listed: set[str]  # the ids of the table's rows
    edits: tuple[Edit, ...]  # with what came of each
    warnings: list[str]


def edits_in(folder: Path, warnings: list[str]) -> tuple[Edit, ...]:
    return read_edits(folder / EDITS_FILE, warnings) if (folder / EDITS_FILE).exists() else ()


def follow(
    instructions: Instructions, fits: StudyFits, listed: set[str], new_id: IdMaker, before: Sequence[Sought]
) -> Instructed:
    """`listed` are the ids of the rows that the learnt list would give. `before` are the study's targets so far."""
    former = {one.target.name: one.target.peak for one in before if one.target.peak not in new_id.taken}
    new_id.taken.update(former.values())

    def id_for(clue: Clue, spectrum: np.ndarray) -> str:
        return former.pop(clue.name, "") or new_id(clue.time, spectrum)

    draft, sought = fits.draft, instructions.sought
    learnt, named = draft.compounds, {one.target.peak for one in sought}
    # A peak that the study lacks may be one that an edit makes; its time, if it has one, serves otherwise.
    made = {edit.peak for edit in instructions.edits if edit.action == SPLIT}
    timed = [one for one in sought if _goes_by_time(one, listed, made)]
    is_free = np.array([id_ in listed and id_ not in named for id_ in learnt.ids], bool) & ~learnt.is_private
    found = find_targets(timed, [_clue(one, fits) for one in timed], learnt, draft.instrument, fits, id_for, is_free)
    compounds, peaks = _with_new_ids(found.compounds, learnt, new_id), {one.target.name: one for one in found.sought}
    listed = (listed | (set(compounds.ids) - set(learnt.ids))) & set(compounds.ids) - {""}
    placed = [peaks.get(one.target.name, one) for one in sought]
    draft.sought = tuple(one for one in placed if one.target.peak in listed)

    corrector = Corrector(compounds, listed, {one.target.peak: one.target for one in placed}, fits.parts_of)
    edits = corrector.carry_out(instructions.edits)
    draft.compounds, draft.sought = corrector.compounds, _each_once(placed, corrector.listed)
    hosts = tuple(corrector.hosts.get(id_, "") for id_ in draft.compounds.ids) if corrector.hosts else ()
    model = replace(draft.model(), merged_into=hosts, rejected=tuple(corrector.rejected))
    return Instructed(model, corrector.listed, edits, [*found.warnings, *warnings_about(edits)])


def _goes_by_time(one: Sought, listed: set[str], split: set[str]) -> bool:
    peak = one.target.peak
    is_given = bool(peak) and (peak in listed or any(map(peak.startswith, split)))
    return not is_given and bool(np.isfinite(one.target.retention_time))


def _clue(one: Sought, fits: StudyFits) -> Clue:
    survey, mz, time = fits.survey, fits.draft.instrument.mz, 60 * one.target.retention_time
    is_measured = np.ones(len(mz), bool)
    if pieces := with_scans(
        [survey.placed[k].read((time - _AT_ITS_TIME, time + _AT_ITS_TIME)) for k in survey.usual_runs[:3]]
    ):
        unmeasured = slices_of(pieces, mz, survey.bins).unmeasured
        is_measured &= ~np.concatenate(unmeasured).all(0) if unmeasured else True
    require_measured(one, mz, is_measured)
    return clue_of(one, mz, is_measured)


def _with_new_ids(compounds: CompoundList, learnt: CompoundList, new_id: IdMaker) -> CompoundList:
    """For those that were found beside the targets."""
    known = set(learnt.times.tolist())
    rows = zip(compounds.ids, compounds.times.tolist(), compounds.spectra, strict=True)
    return replace(compounds, ids=tuple(id_ or ("" if time in known else new_id(time, own)) for id_, time, own in rows))


def _each_once(sought: Sequence[Sought], listed: set[str]) -> tuple[Sought, ...]:
    """Quantifying refuses a target whose peak is unknown, or is another's too."""
    peaks = [one.target.peak for one in sought]
    return tuple(one for one in sought if one.target.peak in listed and peaks.count(one.target.peak) == 1)
