"""Telling a file's format from its content."""

import gzip
import re
import zlib
from pathlib import Path
from typing import IO

from flexp2_cli.readers.common.text import detect_encoding

_EXPORT = "Export the run as ANDI-MS (AIA netCDF), mzML or CSV."
CLASSIC_MAGIC = b"CDF"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_GZIP_MAGIC = b"\x1f\x8b"
_FOREIGN_MAGIC = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    _GZIP_MAGIC: "gzip",
    b"\xd0\xcf\x11\xe0": "ole",
    b"%PDF": "pdf",
}
# What flexp2 cannot read: what it is, and what to do.
FOREIGN = {
    "zip": ("a ZIP archive or an Excel workbook", "Unpack the archive, or save the sheet as CSV."),
    "gzip": ("a gzip archive of something other than mzML or mzXML", "Unpack it, and give the file that it holds."),
    "ole": ("an Excel workbook or a vendor's own file", _EXPORT),
    "pdf": ("a PDF document", _EXPORT),
    "markup": ("XML or HTML, but neither mzML nor mzXML", _EXPORT),
    "binary": ("in no format that flexp2 knows", _EXPORT),
    "folder": ("a folder without an Agilent data.ms or AcqData/MSPeak.bin", _EXPORT),
}
AGILENT_MAGIC = b"\x01\x32\x00\x00"
_MASSHUNTER_PEAKS = "MSPeak.bin"


def agilent_data_file(folder: Path) -> Path | None:
    """The full scans of an Agilent .D folder, or else its SIM scans, or else MassHunter's own file."""
    files = {path.name.lower(): path for path in folder.iterdir() if path.suffix.lower() == ".ms"}
    if found := next((files[name] for name in ("data.ms", "msd1.ms", "datasim.ms") if name in files), None):
        return found
    acquired = named_in(folder, "AcqData")
    return named_in(acquired, _MASSHUNTER_PEAKS) if acquired and acquired.is_dir() else None


def is_masshunter(data_file: Path) -> bool:
    return data_file.name.lower() == _MASSHUNTER_PEAKS.lower()


def named_in(folder: Path, name: str) -> Path | None:
    """In either case, as on Windows."""
    return next((path for path in folder.iterdir() if path.name.lower() == name.lower()), None)


def content_file(path: Path) -> Path:
    """The file that holds a sample's data."""
    return (path.is_dir() and agilent_data_file(path)) or path


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP_MAGIC


def open_unpacked(path: Path) -> IO[bytes] | gzip.GzipFile:
    return gzip.open(path, "rb") if is_packed(path) else path.open("rb")


def unpacked_name(path: Path) -> Path:
    """run.mzML.gz is named as run.mzML would be."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def detect_format(path: Path) -> str:
    """One of andi, mzml, mzxml, agilent, text and empty, or a key of FOREIGN."""
    if path.is_dir():
        return "agilent" if agilent_data_file(path) else "folder"
    if path.exists() and not path.is_file():
        return "binary"  # opening a pipe could wait for ever
    with path.open("rb") as stream:
        head = stream.read(4096)
    if not head.strip(b"\0"):
        return "empty"
    is_classic = CLASSIC_MAGIC.startswith(head[:3]) and head[3:4] < b"\t"
    if is_classic or HDF5_MAGIC.startswith(head[: len(HDF5_MAGIC)]):
        return "andi"
    if head.startswith(AGILENT_MAGIC):
        return "agilent"
    foreign = next((kind for magic, kind in _FOREIGN_MAGIC.items() if head.startswith(magic)), None)
    return _packed_format(head) if foreign == "gzip" else foreign or _text_format(head)


def _packed_format(head: bytes) -> str:
    try:
        inside = zlib.decompressobj(wbits=31).decompress(head, 4096)
    except zlib.error:
        return "gzip"
    kind = _text_format(inside)
    return kind if kind in ("mzml", "mzxml") else "gzip"


def _text_format(head: bytes) -> str:
    text = head.decode(detect_encoding(head), "replace")
    if text.lstrip().startswith("<"):
        if "<mzXML" in text:
            return "mzxml"
        ends_before_its_root = re.fullmatch(r"\s*(<\?[^>]*>\s*)?(<[^>]*|<!--(?!.*-->).*)?", text, re.DOTALL)
        return "mzml" if "<mzML" in text or "<indexedmzML" in text or ends_before_its_root else "markup"
    controls = sum(character < "\t" for character in text.rstrip("\0"))
    return "binary" if controls > len(text) / 100 else "text"
