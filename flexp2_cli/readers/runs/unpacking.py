"""Limits on what compressed data unpack to. Runs shrink 2 to 50 times; only repetition shrinks much more."""

import gzip
import zlib
from pathlib import Path

from flexp2_cli.limits import FREELY_UNPACKED_BYTES, MAX_FILE_BYTES, MAX_PACKING_RATIO
from flexp2_cli.readers.common.problems import beyond_limit, describe_size

_PIECE_BYTES = 1 << 20


class ArrayTooLongError(Exception):
    """It holds more than the points of a scan."""


def check_unpacked(path: Path, unpacked: int, packed: int) -> None:
    """Both in bytes, of the whole file or of as much as has been read."""
    if unpacked > MAX_FILE_BYTES:
        raise beyond_limit(path, f"{describe_size(MAX_FILE_BYTES)} when unpacked")
    if unpacked > FREELY_UNPACKED_BYTES + MAX_PACKING_RATIO * packed:
        allowed = f"{describe_size(FREELY_UNPACKED_BYTES)} plus {MAX_PACKING_RATIO} times its size when unpacked"
        raise beyond_limit(path, allowed, "If it is a real run, unpack it or export it without compression.")


def check_archive(path: Path) -> None:
    """Unpacking is far quicker than parsing, so a gzip archive is measured first."""
    with path.open("rb") as packed, gzip.open(packed) as unpacked:
        while unpacked.read(_PIECE_BYTES):
            check_unpacked(path, unpacked.tell(), packed.tell())


def inflate(data: bytes, most: int) -> bytes:
    """Like `zlib.decompress`, but never to more than `most` bytes."""
    stream = zlib.decompressobj()
    unpacked = stream.decompress(data, most + 1)
    if len(unpacked) > most:
        raise ArrayTooLongError
    if not stream.eof:
        raise zlib.error("a compressed array is incomplete")
    return unpacked
