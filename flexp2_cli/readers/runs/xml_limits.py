"""Bounds on the memory and time that an XML run can take, checked while its parser reads."""

from pathlib import Path
from typing import Any

from flexp2_cli.limits import MAX_SPECTRUM_BYTES, MAX_SPECTRUM_TAGS
from flexp2_cli.readers.common.problems import EXPORT_AGAIN, beyond_limit, describe_size
from flexp2_cli.readers.runs.unpacking import check_unpacked

_INDEX_BYTES, _INDEX_TAGS = 500, 4  # for each spectrum, in the index and the chromatograms that follow the last


class WatchedXml:
    """The stream of a file. The parser holds a whole spectrum at a time, however much that is."""

    def __init__(self, path: Path, stream: Any) -> None:
        self._path, self._stream, self._file_bytes = path, stream, path.stat().st_size
        self._furthest = self._spectra = 0  # the parser goes back to look things up
        self._bytes = self._tags = 0  # since the last spectrum
        self._packed = self._unpacked = 0  # bytes of all arrays so far
        self.seek, self.tell = stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        if (position := self._stream.tell()) > self._furthest:
            self._bytes, self._furthest = self._bytes + position - self._furthest, position
            self._tags += data.count(b"<")
        if self._bytes > MAX_SPECTRUM_BYTES + _INDEX_BYTES * self._spectra:
            raise beyond_limit(self._path, f"{describe_size(MAX_SPECTRUM_BYTES)} of XML for a spectrum", EXPORT_AGAIN)
        if self._tags > MAX_SPECTRUM_TAGS + _INDEX_TAGS * self._spectra:
            raise beyond_limit(self._path, f"{MAX_SPECTRUM_TAGS:,} XML tags for a spectrum", EXPORT_AGAIN)
        return data

    def count_spectrum(self) -> None:
        self._spectra, self._bytes, self._tags = self._spectra + 1, 0, 0

    def count_array(self, packed: int, unpacked: int) -> None:
        self._packed, self._unpacked = self._packed + packed, self._unpacked + unpacked
        # Within an archive, the arrays are packed twice.
        check_unpacked(self._path, self._unpacked, min(self._packed, self._file_bytes))
