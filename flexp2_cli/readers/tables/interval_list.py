"""A list of intervals: the proposal of `flexp2 intervals`, or the user's own, however it was saved."""

from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_RANK, MAX_SECONDS
from flexp2_cli.readers.common.names import SECONDS_PER
from flexp2_cli.readers.common.text import garbled_names
from flexp2_cli.readers.tables.table import Row, Table, read_table
from flexp2_cli.records.survey import Interval

_COLUMNS = {
    "start": ("from", "begin", "start time", "rt start", "start rt"),
    "end": ("to", "stop", "end time", "rt end", "end rt"),
    "rank": ("components",),
    "name": ("label", "compound"),
}


def read_intervals(path: Path) -> list[Interval]:
    """In order of time. Times are minutes unless a header gives another unit, as in `start (s)`."""
    table = read_table(path, _COLUMNS, required=("start", "end"), numeric=("start", "end"))
    lines: dict[str, int] = {}
    intervals = []
    for row in table.rows:
        interval = Interval(*_limits(table, row), _rank(table, row), row.text("name"))
        if interval.id in lines:
            raise table.error(row, f"the same interval is on line {lines[interval.id]}. Remove one of them.")
        lines[interval.id] = row.line
        intervals.append(interval)
    if not intervals:
        raise Flexp2Error(f"{path} lists no interval. Add a row with a start and an end in minutes.")
    return sorted(intervals, key=lambda interval: (interval.start, interval.end))


def encoding_warnings(path: Path, intervals: list[Interval]) -> list[str]:
    return garbled_names(path, (interval.name for interval in intervals))


def _limits(table: Table, row: Row) -> tuple[float, float]:
    shared_unit = table.time_unit("start") or table.time_unit("end") or "min"
    start, end = (
        round(table.number(row, key) * SECONDS_PER[table.time_unit(key) or shared_unit] / 60, 6)
        for key in ("start", "end")
    )
    if start >= end:
        raise table.error(row, f"the interval {start:g}:{end:g} min is reversed or empty. Put the earlier time first.")
    if start < 0 or end > MAX_SECONDS / 60:
        raise table.error(row, f"{start:g}:{end:g} min is no retention time. Check the decimal mark and the unit.")
    return start, end


def _rank(table: Table, row: Row) -> int | None:
    if row.given("rank").casefold() in ("", "auto"):
        return None
    rank = table.number(row, "rank")
    if not (rank.is_integer() and 1 <= rank <= MAX_RANK):
        raise table.error(row, f"the rank is {rank:g}. Give a whole number from 1 to {MAX_RANK}, or leave it empty.")
    return int(rank)
