"""A clear peak that no compound of the result accounts for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unexplained:
    sample: str
    retention_time: float  # minutes, as recorded
    main_ions: str  # strongest first, separated by blanks
    height: float  # counts
    reason: str
