"""One entry of an MSP library."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexp2_cli.limits import MAX_MZ
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.records.library import nominal_spectrum

_LEAST_RETENTION_INDEX = 100  # methane; libraries write 0 or -1 for "unknown"
# A byte-order mark may stand before any entry of a file that was joined from several.
NAME_LINE = re.compile(r"\n[^\S\n]*\ufeff?(?:compound[ _]?)?name[^\S\n]*:([^\n]*)", re.IGNORECASE)
_FORMULA = re.compile(r"\n[^\S\n]*form(?:ula)?[^\S\n]*:([^\n]*)", re.IGNORECASE)
_CAS = re.compile(r"\n[^\S\n]*cas(?:#| ?no)?[^\S\n]*:[^\S\n]*(\d+-?\d\d-?\d)", re.IGNORECASE)
# Golm keeps the index among the synonyms; NIST gives one for each kind of column, the usual nonpolar one first.
_RETENTION_INDEX = re.compile(
    r"\n[^\S\n]*(?:synon: *)?(?:ri|retention[ _]?index|kovats)[^\S\n]*:[^\S\n]*(?:(?:semi)?stdnp=)?"
    r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)",
    re.IGNORECASE,
)
# In a comment, MoNA writes "retention index=1500" and NIST SemiStdNP=1600/3/9. StdPolar is for another column.
_COMMENT = re.compile(r"\n[^\S\n]*comments?[^\S\n]*:([^\n]*)", re.IGNORECASE)
_COMMENTED_INDICES = [
    re.compile(rf"(?<![\w.-])(?<!polar ){key}\s*[=:]\s*(\d+(?:[.,]\d+)?)", re.IGNORECASE)
    for key in ("semistdnp", "stdnp", "(?:ri|retention[ _]?index|kovats(?:[ _]?(?:index|ri))?)")
]
_QUOTED = re.compile(r'"[^"\n]*"')
_THIRD_COLUMN = re.compile(r"^(\s*[\d.,]+[ \t]+[\d.,]+)[ \t]+[A-Za-z?\[].*", re.MULTILINE)
_SEPARATORS = str.maketrans(";:()[]{}", " " * 8)


class DamagedEntryError(Exception):
    pass


@dataclass(frozen=True)
class Entry:
    name: str
    formula: str
    cas: str
    retention_index: float
    spectrum: np.ndarray  # indexed by nominal mass


def parse_entry(name: str, header: str, count: str, peaks: str) -> Entry:
    name = name.strip()
    if not name:
        raise DamagedEntryError("the name is empty")
    return Entry(
        name, _field(_FORMULA, header), _field(_CAS, header), _retention_index(header), _spectrum(count, peaks)
    )


def _retention_index(header: str) -> float:
    for text in _written_indices(header):
        if _LEAST_RETENTION_INDEX <= (index := float(text.replace(",", ".") or 0)) < math.inf:
            return index
    return math.nan


def _written_indices(header: str) -> Iterator[str]:
    """A field of its own counts before a comment."""
    yield _field(_RETENTION_INDEX, header)
    if comments := " ".join(_COMMENT.findall(header)):
        yield from (_field(pattern, comments) for pattern in _COMMENTED_INDICES)


def _field(pattern: re.Pattern[str], header: str) -> str:
    match = pattern.search(header)
    return match[1].strip() if match else ""


def _spectrum(count_and_pairs: str, peaks: str) -> np.ndarray:
    count, *pairs_on_the_same_line = count_and_pairs.replace(";", " ").split() or [""]
    if not count.isdecimal() or len(count) > 9:
        raise DamagedEntryError(f"Num Peaks is {excerpt(count)}, which is no count")
    if not int(count):
        raise DamagedEntryError("it has no peaks")
    numbers = _numbers(" ".join([*pairs_on_the_same_line, peaks]), int(count))
    mz, intensities = numbers[::2], numbers[1::2]
    if not (mz.min() >= 1 and mz.max() <= MAX_MZ):
        raise DamagedEntryError(f"an m/z is outside 1 to {MAX_MZ:,}")
    if not (intensities.min() >= 0 and 1e-100 < intensities.max() < 1e100):
        raise DamagedEntryError("its intensities are negative, infinite or all zero")
    return nominal_spectrum(mz, intensities)


def _numbers(peaks: str, count: int) -> np.ndarray:
    if '"' in peaks:
        peaks = _QUOTED.sub(" ", peaks)
    words = _words(peaks, comma=" ")
    if len(words) != 2 * count:
        # The stated count tells whether annotations follow the pairs, and whether commas are decimal marks.
        bare = _THIRD_COLUMN.sub(r"\1", peaks)
        readings = (_words(bare, comma) for comma in " .")
        words = next((reading for reading in readings if len(reading) == 2 * count), words)
    if len(words) != 2 * count:
        raise DamagedEntryError(f"Num Peaks is {count}, but {len(words) / 2:g} pairs follow")
    try:
        return np.array(words, dtype=float)
    except ValueError:
        raise DamagedEntryError("its peaks hold text that is no number") from None


def _words(peaks: str, comma: str) -> list[str]:
    return peaks.translate(_SEPARATORS).replace(",", comma).split()
