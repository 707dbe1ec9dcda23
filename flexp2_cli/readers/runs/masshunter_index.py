"""MSScan.bin, the list of a MassHunter run's scans. MSScan.xsd beside it gives the fields of its records."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.limits import MAX_SCANS
from flexp2_cli.readers.common.formats import named_in
from flexp2_cli.readers.common.problems import EXPORT_AGAIN, beyond_limit, damaged, truncated
from flexp2_cli.readers.common.text import read_text

SPECTRA = "SpectrumParamValues"  # where a scan's points lie: its centroids, its profile, or both
_NUMBERS = {"byte": "i1", "short": "<i2", "int": "<i4", "long": "<i8", "float": "<f4", "double": "<f8"}
_NEEDED = {"ScanTime", "MSLevel", "ScanType", "TIC", "BasePeakMZ", SPECTRA}
_NEEDED_OF_SPECTRA = {"SpectrumOffset", "ByteCount", "PointCount"}
_FIRST_RECORD = slice(0x58, 0x5C)
_MAX_FIELDS = 200
_UNFINISHED = {"0", "1"}  # values of AcqStatus


def read_index(folder: Path) -> np.ndarray:
    """A record for each scan. `folder` is AcqData."""
    if _UNFINISHED.intersection(_texts(folder, "Contents.xml", "AcqStatus")):
        raise TruncatedFileError(
            f"The acquisition of {folder.parent} has not finished. Wait for it, or export an aborted run as ANDI-MS."
        )
    path, layouts = _required(folder, "MSScan.bin"), _layouts(_required(folder, "MSScan.xsd"))
    counts = _texts(folder, "MSTS.xml", "NumOfScans")
    declared = sum(map(int, counts)) if counts and all(count.isdecimal() for count in counts) else None
    with path.open("rb") as stream:
        first = int.from_bytes(stream.read(_FIRST_RECORD.stop)[_FIRST_RECORD], "little")
        size = stream.seek(0, 2) - first
        if first < _FIRST_RECORD.stop or size < 0:
            raise truncated(path, "within its header")
        for layout in layouts:
            count, rest = divmod(size, layout.itemsize)
            if not rest and declared in (None, count):
                if count > MAX_SCANS:
                    raise beyond_limit(folder.parent, f"{MAX_SCANS:,} scans", "Export a part of the run.")
                stream.seek(first)
                return np.fromfile(stream, layout, count)
    if declared is None or size < declared * layouts[-1].itemsize:
        raise truncated(path, "before its last scan")
    raise damaged(path, f"it does not hold the {declared:,} scans that MSTS.xml counts")


def _required(folder: Path, name: str) -> Path:
    if (path := named_in(folder, name)) is None:
        raise TruncatedFileError(f"{folder} lacks {name}. {EXPORT_AGAIN}")
    return path


def _parse(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(read_text(path))
    except ElementTree.ParseError as error:
        raise damaged(path, f"its XML cannot be read ({error})") from None


def _texts(folder: Path, name: str, tag: str) -> list[str]:
    path = named_in(folder, name)
    return [(element.text or "").strip() for element in _parse(path).iter(tag)] if path else []


def _layouts(schema: Path) -> list[np.dtype]:
    """Of a record with one spectrum, and with two."""
    members = {
        str(kind.get("name")): [
            (str(element.get("name")), element.get("type", "").rpartition(":")[2])
            for element in kind.findall("{*}sequence/{*}element")
        ]
        for kind in _parse(schema).findall("{*}complexType")
    }
    if sum(map(len, members.values())) > _MAX_FIELDS:
        raise beyond_limit(schema, f"{_MAX_FIELDS} fields", EXPORT_AGAIN)
    try:
        fields = [(name, _field_type(kind, members)) for name, kind in members["ScanRecordType"]]
        layouts = [np.dtype([(*one, (count,) * (one[0] == SPECTRA)) for one in fields]) for count in (1, 2)]
        if set(dict(fields)) >= _NEEDED and set(dict(fields)[SPECTRA].names or ()) >= _NEEDED_OF_SPECTRA:
            return layouts
    except (LookupError, ValueError):
        pass
    raise Flexp2Error(f"{schema} describes scans of a kind that flexp2 does not know. Convert the run to mzML.")


def _field_type(kind: str, members: dict[str, list[tuple[str, str]]]) -> np.dtype:
    if kind in _NUMBERS:
        return np.dtype(_NUMBERS[kind])
    return np.dtype([(name, _NUMBERS[inner]) for name, inner in members[kind]])
