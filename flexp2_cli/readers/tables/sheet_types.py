"""The type of each run in a sample sheet, in any vendor's words."""

from flexp2_cli.readers.common.names import words
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.tables.table import Table

_SPELLINGS = {
    "sample": (
        *("unknown", "unk", "analyte", "specimen", "control", "sys suit", "system suitability"),
        *("spike", "spiked", "unspiked", "matrix spike"),
    ),
    "blank": (
        *("blk", "double blank", "solvent", "solvent blank", "matrix", "matrix blank", "method blank"),
        *("reagent blank", "process blank"),
    ),
    "standard": (
        *("std", "cal", "cal std", "calibration", "calibration standard", "calibrator", "calibrant"),
        *("std bracket", "std clear", "std update", "start bracket", "end bracket"),
    ),
    "check": (
        "check standard",
        "check std",
        "chk std",
        "qc check",
        "qc std",
        "cc",
        "ccv",
        "icv",
        "validate",
        "validation",
    ),
    "qc": ("pool", "pooled", "pooled qc", "quality control"),
}
_TYPES = {"".join(words(word)): kind for kind, others in _SPELLINGS.items() for word in (kind, *others)}


def type_of(cell: str) -> str | None:
    return _TYPES.get("".join(words(cell)))


def types_of(table: Table) -> list[str]:
    """Of two columns, the second may say more about a plain sample, and may hold any word."""
    keys = [key for key in ("type", "sample type") if key in table.headers]
    if len(keys) == 2 and not any(type_of(row.cells["type"]) for row in table.rows):
        keys.reverse()
    kinds = []
    for row in table.rows:
        first, second = (*(row.given(key) for key in keys), "", "")[:2]
        if first and not type_of(first):
            raise table.error(row, f"{excerpt(first)} is no type. Write sample, blank, standard, check or qc.")
        kinds.append(
            next((kind for kind in map(type_of, (first, second)) if kind not in (None, "sample")), None) or "sample"
        )
    return kinds
