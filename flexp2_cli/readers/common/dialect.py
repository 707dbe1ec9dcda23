"""How the lines of a table divide into cells."""

import csv
import re
from collections.abc import Iterator, Sequence

DELIMITERS = ("\t", ";", ",", "|", " ")
HEADER_SEARCH_LINES = 100
_BLANKS = re.compile(r"\s+(?![\s(\[])")  # but "time (min)" is one cell


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed. Any run of blanks counts as one space."""
    if '"' not in line:
        return _BLANKS.split(line.strip()) if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line.strip()]
    return [cell.strip() for cell in cells]


def header_candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines under each delimiter: its position, the delimiter and its cells."""
    for position, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for delimiter in DELIMITERS:
            if delimiter in line:
                yield position, delimiter, split_cells(line, delimiter)


def is_blank(line: str, delimiter: str) -> bool:
    """Spreadsheets save an empty row as a row of delimiters."""
    return not line.strip(delimiter + ' \t"\u00a0')
