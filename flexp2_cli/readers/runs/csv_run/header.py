"""Finding the header of a run's table, and telling its layout."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.dialect import header_candidates, is_blank, split_cells
from flexp2_cli.readers.common.names import plain_name, time_unit, words
from flexp2_cli.readers.common.numbers import is_number
from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.records.settings import ReadSettings

_NAMES = {
    "time": "time times t rt tr rtime retention retentiontime rettime scantime scanstarttime scanacquisitiontime "
    "acquisitiontime rtnotusedbyimport zeit retentionszeit temps tiempo tempo",
    "mz": "mz mzs mass masses massvalues mzvalue mzvalues ion ions masstocharge masstochargeratio masscharge "
    "moverz amu masse masa",
    "intensity": "intensity intensities intensityvalues int into intens i abundance abund count counts signal "
    "height response value intensität intensité intensidad",
    "scan": "scan scans scannumber scanno scannr scannum scanindex scanid",
    "sample": "sample samplename sampleid file filename",
    "other": "tic totalioncurrent totalintensity total sum ri retentionindex bpc bpi basepeak index unnamed0",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
_MZ_WORD = r"(?:m[/._ ]?z|mass|ion|amu|da|eic|xic|m|x)"
_MZ_LABEL = re.compile(rf"(?:{_MZ_WORD}[\s_.:=(]*){{0,2}}(\d+(?:[.,]\d+)?(?:e\+?\d+)?)[\s_(]*{_MZ_WORD}?\)?", re.I)


@dataclass(frozen=True)
class Header:
    position: int  # of its line, from 0
    delimiter: str
    cells: tuple[str, ...]  # without trailing empty ones
    rows: tuple[tuple[str, ...], ...]  # the first few below it
    units: tuple[str, ...] = ()  # a second header row, if there is one
    data_position: int = 0  # of the line where the data may start

    def columns(self, wanted: str) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if meaning(cell) == wanted]

    def time_unit(self, column: int) -> str | None:
        return time_unit(" ".join((self.cells[column], *self.units[column : column + 1])))

    @property
    def is_long(self) -> bool:
        found = set(map(meaning, self.cells))
        return {"mz", "intensity"} <= found and bool(found & {"time", "scan"})

    @property
    def is_keyed(self) -> bool:
        """Whether it has a time column, or begins with another name that is understood."""
        return bool(meaning(self.cells[0]) or self.columns("time"))

    @property
    def has_numbers_below(self) -> bool:
        cells = [cell for row in self.rows[:1] if len(row) >= len(self.cells) for cell in row[:20] if cell]
        return sum(map(is_number, cells)) >= max(1, len(cells) / 2)


def meaning(name: str) -> str | None:
    """time, mz, intensity, scan, sample or other. A corner such as 'm/z \\ time' names the column first."""
    if name[:1].isdigit():
        return None
    name = name.split("\\")[0]
    # In any language, a name with a unit of time in brackets is a time.
    has_unit = any(time_unit(remark) and len(words(remark)) == 1 for remark in _BRACKETED.findall(name))
    return _MEANINGS.get(plain_name(name)) or (
        "time" if time_unit(name) and (has_unit or len(words(name)) == 1) else None
    )


def mz_label(cell: str) -> float | None:
    """The m/z in a label such as 50, 50,1, mz50 or m/z 50."""
    match = _MZ_LABEL.fullmatch(cell)
    if not match:
        return None
    is_thousands = re.fullmatch(r"1[.,]\d{3}", match[1])
    return float(match[1].replace(",", ".")) * (1000 if is_thousands else 1)


def find_header(lines: list[str]) -> Header | None:
    """The widest line that reads like a run's header, preferring one with numbers right below it."""
    found = []
    for position, delimiter, cells in header_candidates(lines):
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1 and (not is_number(cells[0]) or any(meaning(cell) == "time" for cell in cells)):
            header = Header(position, delimiter, tuple(cells), ())
            if header.is_long or _is_matrix(header):
                found.append(_with_rows(header, lines))
    # Any sentence divides at its spaces, and may well speak of time, mass and intensity.
    found = [header for header in found if header.delimiter != " " or _is_spaced_table(header)]
    # In a list of samples, a row of numbers after a name is no header.
    found = [header for header in found if header.is_long or header.is_keyed or _has_keys_below(header)]
    return max(found, key=lambda one: (one.has_numbers_below, one.delimiter != " ", len(one.cells)), default=None)


def _is_matrix(header: Header) -> bool:
    labels = sum(map(_is_label, header.cells))
    unknown = sum(bool(cell) and not meaning(cell) for cell in header.cells[1:20] if not _is_label(cell))
    if header.is_keyed or not header.cells[0]:
        return labels > unknown
    return header.delimiter != " " and labels == len(header.cells) - 1 >= 3


def _has_keys_below(header: Header) -> bool:
    return any(row and _is_label(row[0]) for row in header.rows[:3])


def _is_spaced_table(header: Header) -> bool:
    widths = {len(row) for row in header.rows[:2]}
    return header.has_numbers_below and widths == {len(header.cells)} and ":" not in header.cells[0]


def _is_label(cell: str) -> bool:
    return mz_label(cell) is not None or is_number(cell)


def _with_rows(header: Header, lines: list[str]) -> Header:
    below = [i for i in range(header.position + 1, len(lines))[:40] if not is_blank(lines[i], header.delimiter)]
    rows = [tuple(split_cells(lines[i], header.delimiter)) for i in below]
    if rows and not any(map(is_number, rows[0])) and any(map(time_unit, rows[0])):
        return replace(header, rows=tuple(rows[1:]), units=rows[0], data_position=below[0] + 1)
    return replace(header, rows=tuple(rows), data_position=header.position + 1)


def find_layout(path: Path, header: Header, settings: ReadSettings) -> str:
    """What the file says comes first, so that one --layout serves a folder of mixed tables."""
    if header.is_long:
        return "long"
    if settings.layout == "long":
        raise Flexp2Error(f"{path} has no columns named time, mz and intensity. Name them, or leave out --layout long.")
    keys = [row[0] for row in header.rows if row]
    if any(map(_is_named_mz, header.cells[1:])) or any(meaning(cell) in ("time", "scan") for cell in header.cells[1:]):
        return "wide"
    if any(map(_is_named_mz, keys)):
        return "transposed"
    layout = settings.layout or _layout_from_corner(header, keys)
    if layout is None:
        raise Flexp2Error(
            f"{path}, line {header.position + 1}: the header ({excerpt(' '.join(header.cells[:4]))}) does not tell "
            "whether the rows are scans or m/z. Give --layout wide for a row per scan, or --layout transposed."
        )
    return layout


def has_scan_numbers(header: Header) -> bool:
    """Whether the first column counts 1, 2, 3, as no list of masses does."""
    keys = [row[0] for row in header.rows if row]
    return bool(keys) and keys == [str(number + 1) for number in range(len(keys))]


def _is_named_mz(cell: str) -> bool:
    return not is_number(cell) and mz_label(cell) is not None and not words(cell)[0].startswith("x")


def _layout_from_corner(header: Header, keys: list[str]) -> str | None:
    """The corner may name the column below it or the row beside it, so the numbers have to agree with it."""
    corner = meaning(header.cells[0])
    across, down = _could_be_masses(list(header.cells[1:])), _could_be_masses(keys)
    if across and (corner == "scan" or has_scan_numbers(header)):
        return "wide"
    if corner in ("time", "scan") and (across or not down):
        return "wide"
    if corner == "mz" and (down or not across):
        return "transposed"
    return None


def _could_be_masses(cells: list[str]) -> bool:
    values = [value for value in map(mz_label, cells) if value is not None]
    return len(values) < 2 or bool(np.median(np.abs(np.diff(values))) > 0.9 and min(values) >= 1)
