"""A person's corrections to a study."""

from dataclasses import dataclass

EDITS_FILE = "edits.csv"
NAME, ACCEPT, REJECT, MERGE, SPLIT = ACTIONS = "name", "accept", "reject", "merge", "split"
MOST_PARTS = 6  # of a split


@dataclass(frozen=True)
class Edit:
    """A row of edits.csv, and what came of it."""

    peak: str
    action: str
    value: str = ""
    note: str = ""
    rows: tuple[str, ...] = ()  # the ids of the rows that it changed or made
    problem: str = ""  # why it could not be carried out; it then changed nothing
