"""The name that the operator gave a sample, where its file holds one."""

import html
import re
from pathlib import Path

from flexp2_cli.readers.common.formats import content_file, is_masshunter, named_in, open_unpacked
from flexp2_cli.readers.common.text import detect_encoding
from flexp2_cli.readers.runs.netcdf import open_netcdf

_ANDI_FIELDS = ("sample_name", "experiment_title", "sample_external_id", "sample_id", "sample_internal_id")
_CHEMSTATION_FIELD = slice(0x18, 0x56)  # a byte for the length, then the text
_HEAD_BYTES = 1 << 18
_MASSHUNTER_NAME = re.compile(r"<Name>Sample Name</Name>\s*(?:<DisplayName>[^<]*</DisplayName>\s*)?<Value>([^<]*)<")
_MZML_TAG = re.compile(r"<(sample|cvParam|run)\s([^<]*)")
_XML_ATTRIBUTE = re.compile(r"""\b(\w{1,30})\s*=\s*(["'])(.*?)\2""")
_SAMPLE_NAME_TERM = "MS:1000002"


def read_label(path: Path, run_format: str) -> str:
    """Of a run that has been read, in the format found then. It is "" where there is none."""
    file = content_file(path)
    if is_masshunter(file):
        info = named_in(file.parent, "sample_info.xml")
        found = _MASSHUNTER_NAME.search(_head(info)) if info else None
        label = html.unescape(found[1]) if found else ""
    else:
        readers = {"andi": _andi, "agilent": _chemstation, "mzml": _mzml}
        label = readers[run_format](file) if run_format in readers else ""
    return " ".join("".join(char if char.isprintable() else " " for char in label).split())


def _andi(path: Path) -> str:
    with open_netcdf(path) as dataset:
        values = [dataset.attribute(name) for name in _ANDI_FIELDS]
    texts = (value for value in values if isinstance(value, str) and value.strip(" \0"))
    return _decoded(next(texts, "").encode("latin-1", "replace"))


def _chemstation(path: Path) -> str:
    with path.open("rb") as stream:
        field = stream.read(_CHEMSTATION_FIELD.stop)[_CHEMSTATION_FIELD]
    return _decoded(field[1 : 1 + field[0]])


def _mzml(path: Path) -> str:
    """Only a file with one sample says whose run it holds."""
    samples: list[str] = []
    for tag, rest in _MZML_TAG.findall(_head(path)):
        attributes = {name: html.unescape(value) for name, _, value in _XML_ATTRIBUTE.findall(rest)}
        if tag == "run":
            break
        if tag == "sample":
            samples.append(attributes.get("name", ""))
        elif samples and attributes.get("accession") == _SAMPLE_NAME_TERM:
            samples[-1] = attributes.get("value") or samples[-1]
    return samples[0] if len(samples) == 1 else ""


def _head(path: Path) -> str:
    with open_unpacked(path) as stream:
        head = stream.read(_HEAD_BYTES)
    encoding = detect_encoding(head)
    if encoding == "utf-8-sig" and re.search(rb"""encoding=["'](iso-8859-1|windows-1252)""", head[:200], re.I):
        encoding = "cp1252"
    return head.decode(encoding, "replace")


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
