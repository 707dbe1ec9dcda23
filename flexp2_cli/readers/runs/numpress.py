"""The three MS-Numpress codes (Teleman et al., 2014).

Decoded here because pynumpress, which pyteomics would call, ends the whole process on a damaged array.
"""

from collections.abc import Callable

import numpy as np

from flexp2_cli.limits import MAX_SCAN_POINTS
from flexp2_cli.readers.runs.unpacking import ArrayTooLongError, inflate

Decoder = Callable[[bytes], np.ndarray]
_MAX_BYTES = 5 * MAX_SCAN_POINTS  # a number takes at most nine half-bytes
_DIGIT_VALUES = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))
# These go by a number's first half-byte.
_WRITTEN_DIGITS = (*range(8, -1, -1), *range(7, 0, -1))
_LENGTHS = bytes.maketrans(bytes(range(16)), bytes(count + 1 for count in _WRITTEN_DIGITS))
_WRITTEN_BITS = np.array([256**count - 1 for count in _WRITTEN_DIGITS], "<u8")
_LEADING_BITS = ~_WRITTEN_BITS & np.array([0x0F0F0F0F0F0F0F0F * (head > 8) for head in range(16)], "<u8")


def decode_linear(data: bytes) -> np.ndarray:
    """Two values as they are, then each one's departure from the line through the two before it."""
    firsts = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    if len(firsts) < 2:
        return firsts / _fixed_point(data)
    values = np.concatenate([firsts, _integers(data[16:]).view("<i4")])
    values[1] -= values[0]
    values[1:] = values[1:].cumsum()
    return values.cumsum() / _fixed_point(data)


def decode_positive_integers(data: bytes) -> np.ndarray:
    return _integers(data).astype(float)


def decode_short_logs(data: bytes) -> np.ndarray:
    return np.expm1(np.frombuffer(data[8:], "<u2") / _fixed_point(data))


def _fixed_point(data: bytes) -> float:
    return float(np.frombuffer(data, ">f8", count=1)[0])


def _integers(data: bytes) -> np.ndarray:
    """Each has a half-byte that counts its leading 0s (up to 8) or Fs (from 9), then its other digits, lowest first."""
    if not data:
        return np.zeros(0, np.uint32)
    digits = data.hex().encode().translate(_DIGIT_VALUES)
    # The eight bytes after each start, of which only the first few are that number's digits.
    following = np.ndarray(len(digits), "<u8", digits + bytes(8), offset=1, strides=1)
    starts = np.array(_starts(digits), int)
    heads = np.frombuffer(digits, np.uint8)[starts]
    halves = (following[starts] & _WRITTEN_BITS[heads] | _LEADING_BITS[heads]).view(np.uint8)
    return (halves[::2] | halves[1::2] << 4).view("<u4")


def _starts(digits: bytes) -> list[int]:
    lengths, starts, place = digits.translate(_LENGTHS), list[int](), 0
    try:
        for _ in range(MAX_SCAN_POINTS + 2):
            length = lengths[place]
            starts.append(place)
            place += length
    except IndexError:
        if place == len(digits):
            return starts
        if digits[starts[-1] :] == b"\0":  # padding
            return starts[:-1]
        raise ValueError("a numpress array ends within a number") from None
    raise ArrayTooLongError


def _after_zlib(decoder: Decoder) -> Decoder:
    return lambda data: decoder(inflate(data, _MAX_BYTES))


_PLAIN = {
    "MS-Numpress linear prediction compression": decode_linear,
    "MS-Numpress positive integer compression": decode_positive_integers,
    "MS-Numpress short logged float compression": decode_short_logs,
}
THEN_ZLIB = " followed by zlib compression"
DECODERS = _PLAIN | {name + THEN_ZLIB: _after_zlib(decoder) for name, decoder in _PLAIN.items()}  # by mzML term
