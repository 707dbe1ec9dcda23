"""MSP spectral libraries, as NIST, Golm, MS-DIAL, MoNA, AMDIS and matchms write them."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_LIBRARY_BYTES
from flexp2_cli.readers.common.problems import beyond_limit, describe_size, reading
from flexp2_cli.readers.common.text import garbled_names, open_text
from flexp2_cli.readers.libraries.msp_entry import NAME_LINE, DamagedEntryError, Entry, parse_entry
from flexp2_cli.records.library import Library

_BLOCK = 1 << 22  # characters read at a time
_EXPLAINED_DAMAGE, _LISTED_DAMAGE = 20, 200
# A peak list is the count and every line after it, up to the next one that starts a field. One pattern for both
# would need a possessive repeat, which Python 3.11.2 gets wrong (gh-100061).
_COUNT = re.compile(r"\n[^\S\n]*num[ _]?peaks[^\S\n]*:([^\n]*)", re.IGNORECASE)
_NEXT_FIELD = re.compile(r"\n[^\S\n]*\ufeff?[a-z#]", re.IGNORECASE)

Damage = list[tuple[int, str]]  # line and problem


def read_msp(path: Path) -> Library:
    """A damaged entry is skipped, and reported with its line among the warnings."""
    names, formulas, cas, retention_indices = [], [], [], []
    offsets, mz, intensities = [0], array("H"), array("H")
    damage: Damage = []
    with reading(path), open_text(path) as stream:
        if path.stat().st_size > MAX_LIBRARY_BYTES:
            raise beyond_limit(
                path, f"{describe_size(MAX_LIBRARY_BYTES)} for a library", "Split it into several files."
            )
        for entry in _entries(stream, damage):
            names.append(entry.name)
            formulas.append(entry.formula)
            cas.append(entry.cas)
            retention_indices.append(entry.retention_index)
            ions = entry.spectrum.nonzero()[0]
            mz.frombytes(ions.astype(np.uint16).tobytes())
            intensities.frombytes(entry.spectrum[ions].tobytes())
            offsets.append(len(mz))
    if not names:
        cause = " (line {}: {})".format(*damage[0]) if damage else ""
        raise Flexp2Error(
            f"{path} holds no spectrum that can be read{cause}. Give a library in MSP text format, "
            "in which each entry has a Name: line and a Num Peaks: line."
        )
    return Library(
        source=path.name,
        names=tuple(names),
        formulas=tuple(formulas),
        cas=tuple(cas),
        retention_indices=np.array(retention_indices),
        offsets=np.array(offsets),
        mz=np.frombuffer(mz, dtype=np.uint16),
        intensities=np.frombuffer(intensities, dtype=np.uint16),
        warnings=(*_warnings(path, damage), *garbled_names(path, names)),
    )


def _warnings(path: Path, damage: Damage) -> Iterator[str]:
    for line, problem in damage[:_EXPLAINED_DAMAGE]:
        yield f"{path}, line {line}: {problem}. The entry is skipped."
    if rest := damage[_EXPLAINED_DAMAGE:]:
        lines = ", ".join(str(line) for line, _ in rest[:_LISTED_DAMAGE]) + (", ..." * (len(rest) > _LISTED_DAMAGE))
        yield f"{path}: {len(rest)} more damaged entries are skipped, at lines {lines}"


def _entries(stream: TextIO, damage: Damage) -> Iterator[Entry]:
    for line, header, peak_list in _pieces(stream):
        names = list(NAME_LINE.finditer(header))
        for name in names[:-1] if peak_list else names:
            damage.append((line + header.count("\n", 0, name.end()), "there is no Num Peaks line"))
        if peak_list is None:
            return
        if not names:
            damage.append((line + header.count("\n") + 1, "there is no Name line"))
            continue
        # Some writers put other fields before the name; a blank line parts them from the entry before.
        name = names[-1]
        first = name.start() if len(names) > 1 else max(header.rfind("\n\n", 0, name.start() + 1), 0)
        try:
            yield parse_entry(name[1], header[first:], *peak_list)
        except DamagedEntryError as error:
            damage.append((line + header.count("\n", 0, name.end()), str(error)))


def _pieces(stream: TextIO) -> Iterator[tuple[int, str, tuple[str, str] | None]]:
    """(line, header, (count, peaks)) for each peak list, and last whatever follows them all.

    A header starts with the line feed that ends `line`.
    """
    text, line = "\n", 0
    while True:
        block = stream.read(_BLOCK)
        text += block
        found = list(_COUNT.finditer(text))
        position = 0
        for match in found[:-1] if block else found:  # the last may go on in the next block
            field = _NEXT_FIELD.search(text, match.end())
            end = field.start() if field else len(text)
            yield line, text[position : match.start()], (match[1], text[match.end() : end])
            line += text.count("\n", position, end)
            position = end
        text = text[position:]
        if not block:
            yield line, text, None
            return
        if len(text) > 2 * _BLOCK:
            raise Flexp2Error(f"{stream.name} is no MSP library from line {line + 1} on. Export it again as MSP text.")
