"""The command line's name for each field of the settings."""

# A flag that begins with "no" is its field's opposite.
_NAMED_OTHERWISE = {
    "width": "bin-width", "edge": "bin-edge", "mz_range": "mz", "correct_masses": "no-mass-correction",
    "libraries": "library", "excluded_standards": "exclude-standard", "remove_drift": "no-drift-correction",
    "plots": "no-plots", "start": "from", "end": "to",
}  # fmt: skip
# The words that are typed for values which Python writes otherwise.
WORDS: dict[str, dict[str, str | None]] = {"rank": {"auto": None}, "decimal": {"point": ".", "comma": ","}}


def option_for(field: str) -> str:
    """Without its dashes, as a settings file has it."""
    return _NAMED_OTHERWISE.get(field, field.replace("_", "-"))
