"""What in a folder is plainly no run. A file that may be a damaged run is kept, so that it gets its message."""

import re
from contextlib import suppress
from pathlib import Path

from flexp2_cli.readers.common.formats import HDF5_MAGIC, detect_format, unpacked_name
from flexp2_cli.readers.common.text import open_text
from flexp2_cli.readers.runs.csv_run.header import find_header

_RUN_SUFFIXES = {".cdf", ".nc", ".netcdf", ".andi", ".aia", ".mzml", ".mzxml", ".d"}
# Archives, and the vendors' and other programs' formats for runs.
_UNREAD_SUFFIXES = {
    *(".zip", ".gz", ".bz2", ".xz", ".zst", ".7z", ".rar", ".tar", ".tgz"),
    *(".raw", ".qgd", ".gcd", ".peg", ".smp", ".sms", ".xms", ".ms", ".wiff", ".dx", ".sirslt"),
    *(".mzdata", ".mz5", ".mzmlb", ".jdx", ".jcamp", ".abf", ".ocb"),
}
_TABLE_SUFFIXES = {".csv", ".tsv"}
_UNFINISHED_SUFFIXES = {".part", ".partial", ".filepart", ".crdownload", ".tmp"}
_RESULT_MODELS = ("model.h5", "peaks.h5")
_HEAD_CHARACTERS = 1 << 18
_MIN_NUMBER_ROWS = 20


def reason_to_skip(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if path.name.startswith((".", "~$")):
        return "hidden"
    if suffix in _UNFINISHED_SUFFIXES:
        return "a temporary file"
    if unpacked_name(path).suffix.lower() in _RUN_SUFFIXES:
        return None
    try:
        return _reason_from_content(path)
    except OSError as error:
        return None if suffix in _TABLE_SUFFIXES else f"cannot be read ({error.strerror})"


def unread_runs(path: Path, reason: str) -> list[Path]:
    """What may be runs in something that is skipped. The user must hear of those."""
    if reason.startswith(("hidden", "a flexp2 result")):
        return []
    if path.suffix.lower() in _UNREAD_SUFFIXES or reason.startswith("cannot be read"):
        return [unpacked_name(path)]
    if path.suffix.lower() in _UNFINISHED_SUFFIXES:
        return [path.with_suffix("")] * (unpacked_name(path.with_suffix("")).suffix.lower() in _RUN_SUFFIXES)
    with suppress(OSError):
        return [inner for inner in map(unpacked_name, path.iterdir()) if inner.suffix.lower() in _RUN_SUFFIXES]
    return []


def _reason_from_content(path: Path) -> str | None:
    kind, is_table = detect_format(path), path.suffix.lower() in _TABLE_SUFFIXES
    if kind == "folder":
        return "a flexp2 result" if any((path / name).exists() for name in _RESULT_MODELS) else "a subfolder"
    if kind == "andi" and _is_other_hdf5(path):
        return "a flexp2 result" if path.name in _RESULT_MODELS else "HDF5, but not a run"
    if kind == "text":
        return None if _may_be_a_run(path, is_table) else "text, but not a run"
    return None if kind in ("andi", "mzml", "mzxml", "agilent") or is_table else "not a run"


def _is_other_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        if stream.read(len(HDF5_MAGIC)) != HDF5_MAGIC:
            return False
    if path.name in _RESULT_MODELS:
        return True
    import h5py

    with (
        suppress(OSError, RuntimeError, LookupError, ValueError),
        path.open("rb") as stream,
        h5py.File(stream, "r") as file,
    ):
        return "mass_values" not in file
    return False


def _may_be_a_run(path: Path, is_table: bool) -> bool:
    with open_text(path) as stream:
        lines = stream.read(_HEAD_CHARACTERS).split("\n")
    header = find_header(lines)
    if header and (header.is_long or not _is_result(lines[header.position])):
        return is_table or (header.has_numbers_below and (header.is_long or header.is_keyed or not header.cells[0]))
    # A table that breaks off in its first line, or one of numbers under names that are not understood.
    numbers = [line for line in lines[:200] if len(re.split(r"[,;|\t]", line)) > 2 and _is_numbers(line)]
    return is_table and (len(lines) == 1 or (len(numbers) >= _MIN_NUMBER_ROWS and not _is_result(lines[0])))


def _is_numbers(line: str) -> bool:
    return not line.strip('0123456789+-.,;|eE" \t') and any(map(str.isdigit, line))


def _is_result(header: str) -> bool:
    """The list of intervals and the tables of peaks, whose samples may well be named by numbers."""
    return re.match(r'"?(start|peak|id|component|sample)"?[,;\t]', header, re.IGNORECASE) is not None
