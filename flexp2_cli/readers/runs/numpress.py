"""The three MS-Numpress codes (Teleman et al., 2014).

Decoded here because pynumpress, which pyteomics would call, ends the whole process on a damaged array.
"""

import zlib
from collections.abc import Callable

import numpy as np

Decoder = Callable[[bytes], np.ndarray]


def decode_linear(data: bytes) -> np.ndarray:
    """Two values as they are, then each one's departure from the line through the two before it."""
    firsts = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    if len(firsts) < 2:
        return firsts / _fixed_point(data)
    steps = np.cumsum([firsts[1] - firsts[0], *_integers(data[16:]).astype(np.int32)])
    return np.cumsum([firsts[0], *steps]) / _fixed_point(data)


def decode_positive_integers(data: bytes) -> np.ndarray:
    return _integers(data).astype(float)


def decode_short_logs(data: bytes) -> np.ndarray:
    return np.expm1(np.frombuffer(data[8:], "<u2") / _fixed_point(data))


def _fixed_point(data: bytes) -> float:
    return float(np.frombuffer(data, ">f8", count=1)[0])


def _integers(data: bytes) -> np.ndarray:
    """Each has a half-byte that counts its leading 0s (up to 8) or Fs (from 9), then its other digits, lowest first."""
    digits, values, place = data.hex(), [], 0
    while place < len(digits) and not (place == len(digits) - 1 and digits[place] == "0"):  # padding
        head = int(digits[place], 16)
        leading = "0" * head if head <= 8 else "f" * (head - 8)
        first, place = place + 1, place + 9 - len(leading)
        if place > len(digits):
            raise ValueError("a numpress array ends within a number")
        values.append(int(leading + digits[first:place][::-1], 16))
    return np.array(values, np.uint32)


def _after_zlib(decoder: Decoder) -> Decoder:
    return lambda data: decoder(zlib.decompress(data))


_PLAIN = {
    "MS-Numpress linear prediction compression": decode_linear,
    "MS-Numpress positive integer compression": decode_positive_integers,
    "MS-Numpress short logged float compression": decode_short_logs,
}
THEN_ZLIB = " followed by zlib compression"
DECODERS = _PLAIN | {name + THEN_ZLIB: _after_zlib(decoder) for name, decoder in _PLAIN.items()}  # by mzML term
