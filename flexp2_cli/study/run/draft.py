"""The model of a study while it is being learnt."""

from dataclasses import dataclass, field

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.learning import Learning
from flexp2_cli.records.survey import Interval


@dataclass
class Draft:
    instrument: Instrument
    compounds: CompoundList  # those that have an id stay as they are
    intervals: list[Interval]  # those of intervals.csv, then those that were added
    records: dict[str, Learning] = field(default_factory=dict)  # by the id of the interval
    failures: dict[str, str] = field(default_factory=dict)  # likewise
