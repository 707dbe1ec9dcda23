"""Runs saved as wide, long or transposed tables."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_MZ
from flexp2_cli.readers.common.names import SECONDS_PER
from flexp2_cli.readers.common.numbers import parse_number
from flexp2_cli.readers.common.problems import excerpt, truncated
from flexp2_cli.readers.common.text import open_text
from flexp2_cli.readers.runs.csv_run.header import Header, find_header, find_layout, has_scan_numbers, meaning, mz_label
from flexp2_cli.readers.runs.csv_run.rows import RowReader, Rows, line_chunks
from flexp2_cli.readers.runs.scans import Block, Blocks, ScanStream, block_of_matrix
from flexp2_cli.records.settings import ReadSettings

_EMPTY_INTENSITIES = "Some of its intensities are empty and were read as zero."


def read_csv(path: Path, settings: ReadSettings) -> ScanStream:
    stream = ScanStream("csv")
    stream.blocks = _blocks(path, settings, stream)
    return stream


def _blocks(path: Path, settings: ReadSettings, stream: ScanStream) -> Blocks:
    with open_text(path) as text:
        chunks = line_chunks(path, text)
        lines = next(chunks)
        following = next(chunks, None)
        if following is None:
            raise truncated(path, "within its first line")
        header = find_header(lines + following[:100])
        if header is None:
            raise Flexp2Error(
                f"{path} has no header of a GC-MS run. A table needs a time column and a column per m/z, "
                "or the columns time, mz and intensity. Add the header, or leave the file out."
            )
        if not header.rows:
            raise truncated(path, "after its header")
        layout = find_layout(path, header, settings)
        stream.format, stream.in_pieces = f"csv-{layout}", layout != "wide"
        reader = RowReader(path, header, chain([lines, following], chunks), settings.decimal)
        yield from {"wide": _wide, "long": _long, "transposed": _transposed}[layout](reader, settings, stream)
        stream.warnings += reader.warnings


def _wide(reader: RowReader, settings: ReadSettings, stream: ScanStream) -> Iterator[Block]:
    header = reader.header
    key, is_scan = _key_column(header, settings)
    labels = {column: mz_label(cell) for column, cell in enumerate(header.cells) if column != key}
    channels = {column: mz for column, mz in labels.items() if mz is not None}
    stream.listed_mz = _checked_mz(reader, list(channels.values()), header.position + 1)
    _check_other_columns(reader, [column for column in labels if column not in channels], list(channels))
    to_seconds = _clock(reader, key, is_scan, settings)
    for rows in reader.rows([key, *channels]):
        times = to_seconds(_keys(reader, rows))
        yield block_of_matrix(times, stream.listed_mz, _empty_as_zero(rows.values[:, 1:]))


def _long(reader: RowReader, settings: ReadSettings, stream: ScanStream) -> Iterator[Block]:
    header = reader.header
    key, is_scan = _key_column(header, settings)
    to_seconds = _clock(reader, key, is_scan, settings)
    samples: set[str] = set()
    columns = [key, _only_column(reader, "mz"), _only_column(reader, "intensity")]
    for rows in reader.rows(columns, next(iter(header.columns("sample")), None)):
        samples.update(filter(None, rows.labels))
        if len(samples) > 1:
            raise Flexp2Error(f"{reader.path} holds several samples. Save each sample in a file of its own.")
        yield _long_block(reader, rows, to_seconds(_keys(reader, rows)))


def _long_block(reader: RowReader, rows: Rows, times: np.ndarray) -> Block:
    is_point = ~np.isnan(rows.values[:, 1:]).all(1)  # a row with a time alone stands for an empty scan
    masses, intensities = rows.values[:, 1], rows.values[:, 2]
    if (wrong := is_point & ~((masses > 0) & (masses <= MAX_MZ))).any():
        raise _bad_mz(reader, masses[wrong.argmax()], rows.lines[wrong.argmax()])
    if np.isnan(intensities[is_point]).any() and _EMPTY_INTENSITIES not in reader.warnings:
        reader.warnings.append(_EMPTY_INTENSITIES)
    order = np.argsort(times, kind="stable")
    scan_times, sizes = np.unique(times, return_counts=True)
    return Block(scan_times, sizes, masses[order], _empty_as_zero(intensities[order])).keep_points(is_point[order])


def _transposed(reader: RowReader, settings: ReadSettings, stream: ScanStream) -> Iterator[Block]:
    header = reader.header
    decimal = settings.decimal or reader.find_decimal([cell] for cell in header.cells[1:]) or "."
    keys = [parse_number(cell, decimal) for cell in header.cells[1:]]
    if None in keys:
        cell = header.cells[keys.index(None) + 1]
        raise reader.error(header.position + 1, f"{excerpt(cell)} is not a time. Correct or remove that column.")
    is_scan = meaning(header.cells[0].split("\\")[-1].strip()) == "scan"
    times = _clock(reader, 0, is_scan, settings)(np.array(keys))
    listed: list[float] = []
    for rows in reader.rows(list(range(1, len(header.cells))), label=0):
        wanted = [row for row, label in enumerate(rows.labels) if meaning(label) not in ("scan", "other")]
        mz = np.array([_row_mz(reader, rows.labels[row], rows.lines[row]) for row in wanted])
        listed += mz.tolist()
        yield block_of_matrix(times, mz, _empty_as_zero(rows.values[wanted]).T)
    stream.listed_mz = _checked_mz(reader, listed, header.position + 1)


def _row_mz(reader: RowReader, label: str, line: int) -> float:
    mz = mz_label(label)
    if mz is None:
        raise reader.error(line, f"{excerpt(label)} is not an m/z. Correct or remove that row.")
    return _checked_mz(reader, [mz], line)[0]


def _key_column(header: Header, settings: ReadSettings) -> tuple[int, bool]:
    """The column that tells the scans apart, and whether it holds scan numbers rather than times."""
    if times := header.columns("time"):
        return next((column for column in times if header.time_unit(column)), times[0]), False
    if header.units and header.time_unit(0):
        return 0, False
    if scans := header.columns("scan"):
        return scans[0], True
    return 0, settings.time_unit is None and (settings.scan_interval is not None or has_scan_numbers(header))


def _clock(reader: RowReader, column: int, is_scan: bool, settings: ReadSettings) -> Callable[[np.ndarray], np.ndarray]:
    """What turns the key column into seconds."""
    if not is_scan:
        unit = reader.header.time_unit(column) or settings.time_unit
        if unit is None:
            raise Flexp2Error(
                f"{reader.path} does not say whether its times are minutes or seconds. "
                "Give --time-unit min or --time-unit s, or put the unit in the header, as in 'time (min)'."
            )
        if settings.time_unit not in (None, unit):
            reader.warnings.append(f"Its header gives times in {unit}, so --time-unit does not apply to it.")
        return lambda times: times * SECONDS_PER[unit]
    interval = settings.scan_interval
    if interval is None:
        raise Flexp2Error(
            f"{reader.path} has scan numbers but no times. Give the seconds from one scan to the next with "
            "--scan-interval, and the retention time of scan 1 with --first-scan."
        )
    if settings.first_scan is None:
        reader.warnings.append("Its times count from zero at scan 1; give --first-scan for true retention times.")
    return lambda scans: (settings.first_scan or 0) + (scans - 1) * interval


def _only_column(reader: RowReader, wanted: str) -> int:
    first, *others = reader.header.columns(wanted)
    if others:
        names = " and ".join(excerpt(reader.header.cells[column]) for column in (first, others[0]))
        raise reader.error(reader.header.position + 1, f"both {names} could be the {wanted}. Remove or rename one.")
    return first


def _check_other_columns(reader: RowReader, columns: list[int], channels: list[int]) -> None:
    """A column that may be a channel with a spoilt name must not vanish."""
    for column in columns:
        name = reader.header.cells[column]
        is_empty = not name and not any("".join(row[column : column + 1]) for row in reader.header.rows)
        if meaning(name) or is_empty or not (name or column):  # R and pandas number the rows under no name
            continue
        if channels[0] < column and (column < channels[-1] or not name or any(map(str.isdigit, name))):
            raise reader.error(
                reader.header.position + 1,
                f"column {column + 1} is named {excerpt(name)}, which is no m/z. Correct or remove that column.",
            )
        reader.warnings.append(f"Its column {excerpt(name)} is no m/z and was left out.")


def _checked_mz(reader: RowReader, masses: list[float], line: int) -> np.ndarray:
    if not masses:
        raise reader.error(line, "the table has no m/z. Export the run's spectra, not only its chromatogram.")
    for mz, uses in Counter(masses).items():
        if not 0 < mz <= MAX_MZ:
            raise _bad_mz(reader, mz, line)
        if uses > 1:
            raise Flexp2Error(f"{reader.path} lists m/z {mz:g} more than once. Remove one, or keep more decimals.")
    return np.array(masses)


def _bad_mz(reader: RowReader, mz: float, line: int) -> Flexp2Error:
    if np.isnan(mz):
        return reader.error(line, "the m/z is missing. Fill it in or remove the row.")
    return reader.error(line, f"m/z {mz:g} is outside the limits of 0 and {MAX_MZ:,}. Correct it, or check --layout.")


def _keys(reader: RowReader, rows: Rows) -> np.ndarray:
    values = rows.values[:, 0]
    if np.isnan(values).any():
        line = rows.lines[np.isnan(values).argmax()]
        raise reader.error(line, "the time is missing. Fill it in or remove the row.")
    return values


def _empty_as_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, values)
