"""What the name of a column says: its meaning, and the unit of a time."""

import re
import unicodedata

SECONDS_PER = {"min": 60.0, "s": 1.0, "ms": 0.001, "h": 3600.0}
_UNIT_WORDS = {
    "min": ("min", "mins", "minute", "minutes", "minuten", "minutos", "minuti"),
    "s": ("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes", "segundos"),
    "ms": ("ms", "msec", "millisec", "millisecond", "milliseconds"),
    "h": ("h", "hr", "hour", "hours"),
}
_UNITS = {word: unit for unit, spellings in _UNIT_WORDS.items() for word in spellings}


def words(name: str) -> list[str]:
    """'RetentionTime (min)' gives retention, time, min."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", name.casefold())


def time_unit(name: str) -> str | None:
    """The one unit of time that a name gives, as a key of SECONDS_PER."""
    units = {_UNITS[word] for word in words(name) if word in _UNITS}
    return units.pop() if len(units) == 1 else None


def plain_name(name: str) -> str:
    """A name without case, punctuation, bracketed remarks or unit of time."""
    outside = re.sub(r"[(\[].*?[)\]]", " ", name)
    parts = words(outside) or words(name)
    return "".join(word for word in parts if word not in _UNITS and word != "in") or "".join(parts)
