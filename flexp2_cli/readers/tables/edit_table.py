"""edits.csv: a person's corrections to a study."""

import re
from collections.abc import Iterator
from pathlib import Path

from flexp2_cli.readers.common.problems import excerpt
from flexp2_cli.readers.common.text import garbled_names, read_text
from flexp2_cli.readers.tables.headers import is_workbook
from flexp2_cli.readers.tables.table import Row, Table, read_table
from flexp2_cli.records.edits import ACTIONS, MERGE, MOST_PARTS, NAME, SPLIT, Edit

_COLUMNS = {"peak": ("id", "peak id"), "action": (), "value": (), "note": ("notes", "comment", "comments", "remark")}
_NOTHING = re.compile(r'[\s,;"]*')  # a spreadsheet saves cleared rows as delimiters
_WHOLE_NUMBER = re.compile(r"(\d{1,9})(?:[.,]0{0,2})?", re.ASCII)
_SPREADSHEET_ERRORS = ("#NAME?", "#VALUE!", "#REF!")
_LOCANT = r"(?:\d{1,2}[A-Za-z']?|[NO]'?)"
_CUT_NAME = re.compile(rf"(?:.*[-,(])?{_LOCANT}\n{_LOCANT}\)?-[^\W\d].*")


def read_edits(path: Path, warnings: list[str] | None = None) -> tuple[Edit, ...]:
    """In the file's order. Whether the ids exist is left to the study. What is doubtful is added to `warnings`."""
    if not is_workbook(path) and _NOTHING.fullmatch(read_text(path)):
        return ()
    table = read_table(path, _COLUMNS, required=("peak", "action"), numeric=())
    edits = tuple(_edit(table, row) for row in table.rows)
    if warnings is not None:
        warnings += garbled_names(path, (text for one in edits for text in (one.value, one.note)))
        warnings += [*table.hidden_warnings(table.headers), *_cut_names(table, edits)]
    return edits


def _edit(table: Table, row: Row) -> Edit:
    peak, action = row.text("peak"), row.text("action").casefold()
    if not peak:
        raise table.error(row, "the peak is empty. Take its id from peaks.csv, or remove the row.")
    if action not in ACTIONS:
        found = f"{excerpt(row.text('action'))} is no action" if action else "the action is empty"
        raise table.error(row, f"{found}. Write {', '.join(ACTIONS[:-1])} or {ACTIONS[-1]}.")
    return Edit(peak, action, _value(table, row, action), row.text("note"))


def _value(table: Table, row: Row, action: str) -> str:
    if action == NAME:
        return _name(table, row)
    value = row.given("value")
    if action == SPLIT:
        count = _WHOLE_NUMBER.fullmatch(value or "2")
        if not count or not 2 <= int(count[1]) <= MOST_PARTS:
            remedy = f"Write a whole number from 2 to {MOST_PARTS}, or nothing for 2."
            raise table.error(row, f"a peak cannot be split into {excerpt(value)}. {remedy}")
        return str(int(count[1]))
    if action == MERGE and value.casefold() in ("", row.text("peak").casefold()):
        raise table.error(row, "merge needs another peak. Write the id of the one that stays in the column value.")
    if action != MERGE and value:
        remedy = "Move a remark to the column note, and give a name a row with the action name."
        raise table.error(row, f"{action} takes no value, but has {excerpt(value)}. {remedy}")
    return value


def _name(table: Table, row: Row) -> str:
    if "value" not in table.headers:
        raise table.error(row, "there is no column value for the name. Make the header peak, action, value, note.")
    if row.text("value") in _SPREADSHEET_ERRORS:
        cause = f"the name is {row.text('value')}, since a spreadsheet took it for a formula"
        raise table.error(row, f"{cause}. Type it again, in a cell that is formatted as text.")
    return row.text("value")


def _cut_names(table: Table, edits: tuple[Edit, ...]) -> Iterator[str]:
    """Without quotes, 2,4-dimethylphenol is the name 2 with a note."""
    for row, one in zip(table.rows, edits, strict=True):
        if table.delimiter == "," and one.action == NAME and _CUT_NAME.fullmatch(f"{one.value}\n{one.note}"):
            cause = f"the name is {excerpt(one.value)}, and the note {excerpt(one.note)}"
            yield str(table.error(row, f"{cause}. Put quotes around a name that holds a comma."))
