"""A choice among the grades of compounds."""

from collections.abc import Iterable

from flexp2_cli.errors import Flexp2Error

GRADES = ("good", "doubtful", "poor")


def chosen_grades(given: str | Iterable[str]) -> tuple[str, ...]:
    """From their names, which one text may list with commas or blanks."""
    text = " ".join(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else str(given)
    words = set(text.lower().replace(",", " ").split())
    if not words or words - set(GRADES):
        raise Flexp2Error(f"grades cannot be {given!r}. Choose among {', '.join(GRADES)}, as in good,doubtful.")
    return tuple(grade for grade in GRADES if grade in words)
