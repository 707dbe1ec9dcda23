"""Which compounds of the learnt list get a row, and their ids."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.compounds import FormerCompounds
from flexp2_cli.resolve.summary import Summary
from flexp2_cli.study.run.identity import with_ids
from flexp2_cli.study.run.learning import Learner
from flexp2_cli.study.run.schedule import homes
from flexp2_cli.study.run.tabulate import summary_of

_ON_THE_BORDER = 0.5  # of its widths outside the user's intervals, within which a compound is still listed


@dataclass(frozen=True)
class Listing:
    lists_all: bool  # also the compounds outside the intervals
    kept: set[str]  # the ids of such compounds that stay listed in any case

    def give_ids(self, learner: Learner, formers: FormerCompounds | None) -> tuple[set[str], FormerCompounds | None]:
        """To the draft's compounds. Returns those of the rows, and the compounds that the study no longer has."""
        draft, is_listed = learner.draft, self._is_listed(learner)
        minutes = draft.compounds.times / 60
        if (is_listed & draft.compounds.is_fresh).any():
            minutes = _summary(learner).retention_times
        draft.compounds, formers = with_ids(draft.compounds, is_listed, minutes, draft.instrument.mz, formers)
        return {draft.compounds.ids[r] for r in np.flatnonzero(is_listed)}, formers

    def _is_listed(self, learner: Learner) -> np.ndarray:
        compounds, (first, last) = learner.draft.compounds, learner.survey.settings.span
        is_inside = homes(compounds.times, learner.draft.usable_intervals)[1] > -_ON_THE_BORDER * compounds.widths
        is_inside |= np.array([id_ in self.kept for id_ in compounds.ids], bool)
        return (is_inside | self.lists_all) & (compounds.times >= first) & (compounds.times <= last)


def _summary(learner: Learner) -> Summary:
    measurements = learner.measurer.measure_all(learner.draft)
    return summary_of(learner.survey, learner.draft.instrument, learner.draft.compounds, measurements)
