"""The model of a study while it is being learnt."""

from dataclasses import dataclass, field

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument, StudyModel
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.survey import Interval
from flexp2_cli.records.targets import Sought


@dataclass
class Draft:
    instrument: Instrument
    compounds: CompoundList  # those that have an id stay as they are
    intervals: list[Interval]  # those of intervals.csv, then those that were added
    records: dict[str, Learning] = field(default_factory=dict)  # by the id of the interval
    failures: dict[str, str] = field(default_factory=dict)  # likewise
    settled: set[str] = field(default_factory=set)  # the ids of compounds that no target may take the place of
    sought: tuple[Sought, ...] = ()  # the targets that have their compounds
    stretches: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the only ones to measure, if there are any

    @property
    def usable_intervals(self) -> list[Interval]:
        return [one for one in self.intervals if one.id not in self.failures]

    def model(self) -> StudyModel:
        """Its misfits are not known yet."""
        misfits = np.ones(len(self.compounds))
        return StudyModel(self.instrument, self.compounds, misfits, self.sought, stretches=self.stretches)
