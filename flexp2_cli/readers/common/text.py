"""Text files in whatever encoding they were saved."""

import codecs
import io
import locale
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from flexp2_cli.limits import MAX_TABLE_BYTES
from flexp2_cli.readers.common.problems import beyond_limit, describe_size, reading

_DOUBLE_BYTE_PAGES = ("cp932", "cp936", "cp949", "cp950")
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
    if code_page in _DOUBLE_BYTE_PAGES:
        for stop in (error.start + 1, error.start + 2):
            with suppress(UnicodeDecodeError):
                return error.object[error.start : stop].decode(code_page), stop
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
        text = stream.read(MAX_TABLE_BYTES + 1)
    if len(text) > MAX_TABLE_BYTES:
        raise beyond_limit(path, f"{describe_size(MAX_TABLE_BYTES)} for a table or settings", "Check the file's name.")
    return text


def garbled_names(path: Path, names: Iterable[str]) -> list[str]:
    """A warning if the file is no Unicode, since no file says which code page its letters beyond ASCII are in."""
    guessed = next((name for name in names if not name.isascii()), None)
    if guessed is None or _is_unicode(path):
        return []
    remedy = "Save it as CSV UTF-8." if path.suffix.lower() == ".csv" else "Save it with the encoding UTF-8."
    return [f"{path} is not UTF-8, so names such as {guessed!r} may be garbled. {remedy}"]


def _is_unicode(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with reading(path), path.open("rb") as stream:
        head = stream.read(4096)
        if detect_encoding(head) != "utf-8-sig" or head.startswith(b"PK\x03\x04"):  # or a workbook
            return True
        try:
            while head:
                decoder.decode(head)
                head = stream.read(1 << 20)
        except UnicodeDecodeError:
            return False
    return True
