"""Text files in whatever encoding they were saved."""

import codecs
import io
import locale
from pathlib import Path
from typing import TextIO

from flexp2_cli.readers.problems import reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is no UTF-8 in this computer's Windows code page, or else in the Western one."""
    assert isinstance(error, UnicodeDecodeError)
    code_page = locale.getencoding()
    byte = error.object[error.start : error.start + 1]
    return byte.decode(code_page if code_page.startswith("cp12") else "cp1252", "replace"), error.start + 1


codecs.register_error("flexp2-code-page", _as_code_page)


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def open_text(path: Path) -> TextIO:
    """Open for reading, with every kind of line end turned into a line feed."""
    stream = path.open("rb")
    encoding = detect_encoding(stream.read(4096))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="flexp2-code-page" if encoding == "utf-8-sig" else "replace")


def read_text(path: Path) -> str:
    with reading(path), open_text(path) as stream:
        return stream.read()


def needs_code_page(path: Path) -> bool:
    """The file is no Unicode, so its letters beyond ASCII are a guess."""
    with reading(path):
        content = path.read_bytes()
    return detect_encoding(content[:4096]) == "utf-8-sig" and content.decode(errors="ignore").encode() != content
