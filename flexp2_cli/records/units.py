"""Units of concentration, and the ratios between them."""

import re
import unicodedata
from functools import cache

_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12, "f": -15}  # powers of ten
_AMOUNT = re.compile(rf"(?:1(0*))?({'|'.join(_PREFIXES)})(g|mol|l|iu)")
_MOLAR = re.compile(r"([munpf]?)m")
# Parts may be by mass or by volume, and ppt per thousand or per trillion, so few of these convert.
_PARTS = {"ppm": ("parts", -6), "ppb": ("parts", -9), "ppt": ("ppt", 0), "%": ("%", 0)}
_VOLUMES = {"m3": "kl", "dm3": "l", "cm3": "ml", "cc": "ml"}


def unit_ratio(given: str, wanted: str) -> float | None:
    """What a number in the one unit is multiplied by to be in the other. None if that takes more knowledge."""
    first, second = _parsed(given), _parsed(wanted)
    if first and second and first[0] == second[0]:
        return float(f"1e{first[1] - second[1]}")
    return 1.0 if _plain(given) == _plain(wanted) else None


def is_unit(text: str) -> bool:
    return _parsed(text) is not None


def is_concentration(text: str) -> bool:
    """As against a mere mass or volume."""
    return is_unit(text) and not _AMOUNT.fullmatch(_plain(text))


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold().replace("\u03bc", "u").replace("\u2212", "-").strip()
    text = re.sub(r"[ .*\u00b7]+(\w+)\^?-1$", r"/\1", text).replace(" per ", "/")  # mg L-1
    return "".join(text.replace("^", "").split())


@cache
def _parsed(unit: str) -> tuple[str, int] | None:
    """What it measures, and its power of ten."""
    text = _plain(unit)
    if text in _PARTS or "%" in text:
        return _PARTS.get(text, (text, 0))
    if molar := _MOLAR.fullmatch(text):
        return "mol/l", _PREFIXES[molar[1]]
    parts = [_AMOUNT.fullmatch(_VOLUMES.get(part, part)) for part in text.split("/", 1)]
    found = [(part[3], len(part[1] or "") + _PREFIXES[part[2]]) for part in parts if part]
    if len(found) < len(parts):
        return None
    return "/".join(base for base, _ in found), found[0][1] - sum(power for _, power in found[1:])
