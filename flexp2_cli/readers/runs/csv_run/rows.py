"""The rows of a run's table as numbers, a few megabytes at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_SCANS
from flexp2_cli.readers.common.dialect import is_blank, split_cells
from flexp2_cli.readers.common.numbers import AmbiguousNumberError, find_decimal_mark, parse_number
from flexp2_cli.readers.common.problems import beyond_limit, damaged, excerpt, truncated
from flexp2_cli.readers.runs.csv_run.header import Header

_CHUNK_CHARACTERS = 1 << 21
_MAX_LINE_CHARACTERS = 1 << 25
_SAMPLE_LINES = 100


@dataclass(frozen=True)
class Rows:
    lines: Sequence[int]  # counted from 1
    values: np.ndarray  # rows x numeric columns; NaN for an empty cell
    labels: list[str]  # the cells of the label column, if there is one


def line_chunks(path: Path, stream: TextIO) -> Iterator[list[str]]:
    """Whole lines. The last chunk is the one line that follows the last line end, normally empty."""
    rest = ""
    while text := stream.read(_CHUNK_CHARACTERS):
        *lines, rest = (rest + text).split("\n")
        if rest.endswith("\0"):
            raise truncated(path, "in zero bytes")
        if len(rest) > _MAX_LINE_CHARACTERS:
            raise damaged(path, f"it has a line of more than {_MAX_LINE_CHARACTERS:,} characters")
        if lines:
            # Only the first can be longer than a chunk.
            if len(lines[0]) > MAX_SCANS and _most_cells(lines[0]) > MAX_SCANS:
                raise beyond_limit(path, f"{MAX_SCANS:,} columns", "Export a part of the run.")
            yield lines
    yield [rest.rstrip("\x1a")]


def _most_cells(line: str) -> int:
    return max(*map(line.count, ",;\t|"), len(line.split(maxsplit=MAX_SCANS)))


class _Numbers(dict[str, float]):
    """Each distinct cell is parsed once. Infinity stands for one that is no number."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal

    def __missing__(self, cell: str) -> float:
        value = parse_number(cell, self.decimal) if cell.strip() else math.nan
        self[cell] = math.inf if value is None else value
        return self[cell]


class RowReader:
    def __init__(self, path: Path, header: Header, chunks: Iterator[list[str]], decimal: str | None) -> None:
        self.path, self.header, self.chunks, self.decimal = path, header, chunks, decimal
        self.warnings: list[str] = []

    def rows(self, numeric: list[int], label: int | None = None) -> Iterator[Rows]:
        first, chunk = 1, next(self.chunks)
        for following in self.chunks:
            yield from self._parse(chunk, first, numeric, label)
            first, chunk = first + len(chunk), following
        if not is_blank(chunk[0], self.header.delimiter):
            yield from self._parse_unfinished(chunk[0], first, numeric, label)

    def error(self, line: int, message: str) -> Flexp2Error:
        return Flexp2Error(f"{self.path}, line {line}: {message}")

    def find_decimal(self, rows: Iterator[Sequence[str]]) -> str | None:
        try:
            return find_decimal_mark(rows)
        except AmbiguousNumberError as error:
            raise Flexp2Error(
                f"{self.path} does not tell whether {error} has decimals or thousands. "
                "Give its decimal mark: --decimal point or --decimal comma."
            ) from None

    def _parse_unfinished(self, line: str, number: int, numeric: list[int], label: int | None) -> Iterator[Rows]:
        if len(split_cells(line, self.header.delimiter)) < len(self.header.cells) or line.count('"') % 2:
            raise truncated(self.path, f"in the middle of line {number}")
        self.warnings.append("Its last line has no line end; if the file was cut short, its last number is wrong.")
        yield from self._parse([line], number, numeric, label)

    def _parse(self, chunk: list[str], first: int, numeric: list[int], label: int | None) -> Iterator[Rows]:
        delimiter, start = self.header.delimiter, max(0, self.header.data_position + 1 - first)
        numbers = [first + i for i in range(start, len(chunk)) if not is_blank(chunk[i], delimiter)]
        if not numbers:
            return
        lines = [chunk[number - first] for number in numbers]
        if delimiter == " " or any('"' in line for line in lines):
            lines, delimiter = ["\t".join(split_cells(line, delimiter)) for line in lines], "\t"
        self._check_widths(lines, numbers, delimiter)
        self.decimal = self.decimal or self._decimal_of(lines, delimiter, numeric)
        values = _parse_plain(lines, delimiter, numeric, self.decimal)
        if values is None:
            values = self._parse_cell_by_cell(lines, numbers, delimiter, numeric)
        labels = [] if label is None else [line.split(delimiter, label + 1)[label].strip() for line in lines]
        yield Rows(numbers, values, labels)

    def _check_widths(self, lines: list[str], numbers: list[int], delimiter: str) -> None:
        width = len(self.header.cells)
        for line, number in zip(lines, numbers, strict=True):
            extra = line.count(delimiter) + 1 - width
            if extra < 0 or (extra and "".join(line.rsplit(delimiter, extra)[1:]).strip()):
                raise self.error(
                    number, f"the header has {width} cells, but this row has {width + extra}. Correct or remove it."
                )

    def _decimal_of(self, lines: list[str], delimiter: str, numeric: list[int]) -> str | None:
        def cells(lines: list[str]) -> Iterator[list[str]]:
            return ([row[column] for column in numeric] for row in (line.split(delimiter) for line in lines))

        if delimiter == ",":
            return "."
        with suppress(AmbiguousNumberError):
            if mark := find_decimal_mark(cells(lines[:_SAMPLE_LINES])):
                return mark
        return self.find_decimal(cells(lines)) if any("." in line or "," in line for line in lines) else None

    def _parse_cell_by_cell(
        self, lines: list[str], numbers: list[int], delimiter: str, numeric: list[int]
    ) -> np.ndarray:
        known = _Numbers(self.decimal or ".")
        rows = (line.split(delimiter) for line in lines)
        values = np.array([[known[row[column]] for column in numeric] for row in rows])
        if np.isinf(values).any():
            row, place = np.argwhere(np.isinf(values))[0]
            cell = lines[row].split(delimiter)[numeric[place]].strip()
            hint = f" with {self.decimal!r} as the decimal mark" if set(cell) & set(".,") and self.decimal else ""
            raise self.error(
                numbers[row],
                f"{excerpt(cell)} in the column {excerpt(self.header.cells[numeric[place]])} is not a finite "
                f"number{hint}. Correct that cell, or export the run again.",
            )
        return values


def _parse_plain(lines: list[str], delimiter: str, numeric: list[int], decimal: str | None) -> np.ndarray | None:
    """numpy's compiled reader. None if some cell is empty, grouped in thousands or wrong."""
    if decimal == ",":
        lines = [line.replace(".", "?").replace(",", ".") if delimiter != "," else line for line in lines]
    try:
        values = np.loadtxt(lines, delimiter=delimiter, usecols=numeric, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(lines) and np.isfinite(values).all() else None
