"""What in a folder is plainly no run. A file that may be a damaged run is kept, so that it gets its message."""

from pathlib import Path

from flexp2_cli.readers.formats import detect_format

_RUN_SUFFIXES = {".cdf", ".nc", ".netcdf", ".andi", ".aia", ".mzml", ".d"}


def reason_to_skip(path: Path) -> str | None:
    if path.name.startswith((".", "~$")):
        return "hidden"
    if path.suffix.lower() in _RUN_SUFFIXES:
        return None
    return None if detect_format(path) == "andi" else "not a run"
