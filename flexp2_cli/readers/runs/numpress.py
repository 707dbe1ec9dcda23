"""The three MS-Numpress codes (Teleman et al., 2014).

Decoded here because pynumpress, which pyteomics would call, ends the whole process on a damaged array.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexp2_cli.limits import MAX_SCAN_POINTS
from flexp2_cli.readers.runs.unpacking import ArrayTooLongError, inflate

Decoder = Callable[[bytes], np.ndarray]
_MAX_BYTES = 5 * MAX_SCAN_POINTS  # a number takes at most nine half-bytes
_DIGIT_VALUES = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))
_WRITTEN_DIGITS = np.array([*range(8, -1, -1), *range(7, 0, -1)], np.uint8)  # by the first half-byte
_LENGTHS = bytes.maketrans(bytes(range(16)), bytes(_WRITTEN_DIGITS + 1))


def decode_linear(data: bytes) -> np.ndarray:
    """Two values as they are, then each one's departure from the line through the two before it."""
    firsts = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    if len(firsts) < 2:
        return firsts / _fixed_point(data)
    steps = np.cumsum(np.append(firsts[1] - firsts[0], _integers(data[16:]).astype(np.int32)))
    return np.cumsum(np.append(firsts[0], steps)) / _fixed_point(data)


def decode_positive_integers(data: bytes) -> np.ndarray:
    return _integers(data).astype(float)


def decode_short_logs(data: bytes) -> np.ndarray:
    return np.expm1(np.frombuffer(data[8:], "<u2") / _fixed_point(data))


def _fixed_point(data: bytes) -> float:
    return float(np.frombuffer(data, ">f8", count=1)[0])


def _integers(data: bytes) -> np.ndarray:
    """Each has a half-byte that counts its leading 0s (up to 8) or Fs (from 9), then its other digits, lowest first."""
    if len(data) > _MAX_BYTES:
        raise ArrayTooLongError
    digits = data.hex().encode().translate(_DIGIT_VALUES)
    starts = np.array(_starts(digits), int)
    padded = np.frombuffer(digits + bytes(9), np.uint8)
    heads = padded[starts, None]
    written = sliding_window_view(padded, 8)[starts + 1]
    halves = np.where(np.arange(8) < _WRITTEN_DIGITS[heads], written, np.uint8(15) * (heads > 8))
    return (halves[:, ::2] | halves[:, 1::2] << 4).view("<u4").ravel()


def _starts(digits: bytes) -> list[int]:
    lengths, end, starts, place = digits.translate(_LENGTHS), len(digits), list[int](), 0
    for _ in range(MAX_SCAN_POINTS + 1):
        if place >= end - 1 and digits[place:] in (b"", b"\0"):  # a last zero is padding
            break
        starts.append(place)
        place += lengths[place]
    else:
        raise ArrayTooLongError
    if place > end:
        raise ValueError("a numpress array ends within a number")
    return starts


def _after_zlib(decoder: Decoder) -> Decoder:
    return lambda data: decoder(inflate(data, _MAX_BYTES))


_PLAIN = {
    "MS-Numpress linear prediction compression": decode_linear,
    "MS-Numpress positive integer compression": decode_positive_integers,
    "MS-Numpress short logged float compression": decode_short_logs,
}
THEN_ZLIB = " followed by zlib compression"
DECODERS = _PLAIN | {name + THEN_ZLIB: _after_zlib(decoder) for name, decoder in _PLAIN.items()}  # by mzML term
