"""The length of a straight carbon chain, from the name of its alkane."""

import re
import unicodedata

MAX_CARBONS = 120
_FORMULA = re.compile(r"(?<![a-z0-9])n?c[ -]?0*(\d{1,3})(?:h\d+)?(?![a-z0-9.])")
_SHORT = ("meth", "eth", "prop", "but", "pent", "hex", "hept", "oct", "non")
_ONES = ("", "hen", "do", "tri", "tetra", "penta", "hexa", "hepta", "octa", "nona")
_TENS = ("dec", "cos", "triacont", "tetracont", "pentacont", "hexacont", "heptacont", "octacont", "nonacont")
_STEMS = {
    **{stem: carbons for carbons, stem in enumerate(_SHORT, 1)},
    **{one + ten: 10 * tens + ones for tens, ten in enumerate(_TENS, 1) for ones, one in enumerate(_ONES)},
    **{"undec": 11, "icos": 20, "eicos": 20, "henicos": 21, "heneicos": 21},
}
# English and French decane, German Decan, Spanish and Italian decano.
_ALKANE = re.compile(r"(?:n[ -]?)?([a-z]+?)an[eo]?(?:\s*[(\[,].*)?")


def carbons_in_name(name: str) -> int | None:
    """From C12, n-C12, C12H26, dodecane or "Dodecane (C12)". None for anything else."""
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode().strip()
    if formula := _FORMULA.search(plain):
        return int(formula[1]) if 1 <= int(formula[1]) <= MAX_CARBONS else None
    alkane = _ALKANE.fullmatch(plain)
    stem = alkane[1].replace("k", "c") if alkane else ""
    return _STEMS.get(stem) or _STEMS.get(f"n{stem}")  # the n of nonane is no prefix
