"""mzML and mzXML as pyteomics parses them, packed or not, with a message for whatever goes wrong."""

import base64
import gzip
import re
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_SCAN_POINTS
from flexp2_cli.readers.common.formats import is_packed, open_unpacked
from flexp2_cli.readers.common.problems import beyond_limit, damaged, excerpt, missing_extra, truncated
from flexp2_cli.readers.common.text import detect_encoding
from flexp2_cli.readers.runs import numpress
from flexp2_cli.readers.runs.unpacking import ArrayTooLongError, check_archive, inflate
from flexp2_cli.readers.runs.xml_limits import WatchedXml

NAMES = {"mzml": "mzML", "mzxml": "mzXML"}
_ZLIB = "zlib compression"
_TAIL_BYTES = 1 << 16  # room for comments after the closing tag
_CLOSING = re.compile(r"</(indexedmzML|mzML|mzXML)\s*>")


class _UnknownCompressionError(Exception):
    pass


class _BoundedArrays:
    """In place of pyteomics' decoding, which unpacks an array to any size."""

    watched: WatchedXml
    compression_type_map = dict.fromkeys(("no compression", _ZLIB, *numpress.DECODERS))

    def decode_data_array(self, source: str, compression_type: str | None, dtype: Any) -> np.ndarray:
        data, dtype = base64.b64decode(source), np.dtype(dtype)
        if compression_type in numpress.DECODERS:
            values = numpress.DECODERS[compression_type](data)
        elif compression_type == _ZLIB:
            values = np.frombuffer(inflate(data, MAX_SCAN_POINTS * dtype.itemsize), dtype)
        else:
            values = np.frombuffer(data, dtype)
        if len(values) > MAX_SCAN_POINTS:
            raise ArrayTooLongError
        self.watched.count_array(len(data), max(values.nbytes, 8 * len(values)))
        return values


def parsed_spectra(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            from lxml.etree import LxmlError
            from pyteomics.auxiliary import PyteomicsError

            parser = _mzml_parser() if kind == "mzml" else _mzxml_parser()
    except ImportError:
        raise missing_extra(path, f"an {NAMES[kind]} file", "mzml") from None
    try:
        (check_archive if is_packed(path) else _check_closed)(path)
        with open_unpacked(path) as stream, warnings.catch_warnings(action="ignore"):
            watched = WatchedXml(path, stream)
            # Without huge_tree, the XML library refuses a scan of more than 10 MB.
            reader = parser(watched, use_index=False, read_schema=False, huge_tree=True)
            reader.watched = watched
            # Asked for plain "scan", pyteomics holds back all MS/MS scans until the next full one.
            for spectrum in reader.iterfind("spectrum" if kind == "mzml" else "//scan"):
                watched.count_spectrum()
                yield spectrum
    except ArrayTooLongError:
        raise beyond_limit(path, f"{MAX_SCAN_POINTS:,} points in a scan") from None
    except _UnknownCompressionError as error:
        raise Flexp2Error(
            f"{path} uses {excerpt(str(error))}, which flexp2 cannot unpack. Convert the run again, with zlib or none."
        ) from None
    except EOFError:
        raise truncated(path, "before its archive does") from None
    except (
        *(LxmlError, PyteomicsError, zlib.error, gzip.BadGzipFile),
        *(ValueError, LookupError, TypeError, AttributeError, RecursionError),
    ) as error:
        if "Premature end of data" in str(error):
            raise truncated(path, "before its closing tag") from None
        raise damaged(path, f"its {NAMES[kind]} cannot be read ({str(error)[:100]})") from None


def _check_closed(path: Path) -> None:
    """Spares parsing a large file that is still being written."""
    with path.open("rb") as stream:
        encoding = detect_encoding(stream.read(4096))
        stream.seek(max(0, stream.seek(0, 2) - _TAIL_BYTES) // 4 * 4)
        tail = stream.read()
    # In UTF-16 and UTF-32, the zeros between the letters of a tag are all that differs.
    text = (tail if encoding == "utf-8-sig" else tail.replace(b"\0", b"")).decode("latin-1")
    if not _CLOSING.search(text):
        raise truncated(path, "before its closing tag")


def _mzxml_parser() -> Any:
    from pyteomics.mzxml import MzXML

    class Parser(_BoundedArrays, MzXML):
        pass

    return Parser


def _mzml_parser() -> Any:
    import psims  # noqa: F401 (pyteomics asks for it only later)
    from pyteomics.mzml import MzML

    class Parser(_BoundedArrays, MzML):
        def __init__(self, stream: Any, **options: Any) -> None:
            # Left alone, pyteomics downloads the PSI-MS vocabulary. It wants only types, and tries numbers anyway.
            vocabulary: dict[str, Any] = defaultdict(lambda: SimpleNamespace(relationship=(), name=None))
            super().__init__(stream, cv=vocabulary, **options)

        def _determine_compression(self, info: dict[str, Any]) -> str:
            """Older converters name numpress and zlib in two terms, of which pyteomics would take one."""
            terms = sorted(term for term in info if "compression" in term)
            for term in terms:
                del info[term]
            if len(terms) == 2 and terms[0] in numpress.DECODERS:
                return terms[0].removesuffix(numpress.THEN_ZLIB) + numpress.THEN_ZLIB * (terms[1].startswith("zlib"))
            if terms and terms[-1] not in self.compression_type_map:
                raise _UnknownCompressionError(terms[-1])
            return terms[-1] if terms else super()._determine_compression(info)

    return Parser
