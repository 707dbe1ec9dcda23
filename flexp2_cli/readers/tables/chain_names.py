"""The length of a straight carbon chain, from the name of its alkane or of its fatty acid's methyl ester."""

import re
import unicodedata

MAX_CARBONS = 120
_FORMULA = re.compile(r"(?<![a-z0-9])(?:n?c|fame)[ -]?0*(\d{1,3})(?:h\d+)?(?![a-z0-9.]|:[1-9])")
_SHORT = ("meth", "eth", "prop", "but", "pent", "hex", "hept", "oct", "non")
_ONES = ("", "hen", "do", "tri", "tetra", "penta", "hexa", "hepta", "octa", "nona")
_TENS = ("dec", "cos", "triacont", "tetracont", "pentacont", "hexacont", "heptacont", "octacont", "nonacont")
_STEMS = {
    **{stem: carbons for carbons, stem in enumerate(_SHORT, 1)},
    **{one + ten: 10 * tens + ones for tens, ten in enumerate(_TENS, 1) for ones, one in enumerate(_ONES)},
    **{"undec": 11, "icos": 20, "eicos": 20, "henicos": 21, "heneicos": 21},
}
_ACIDS = {
    **{"butyr": 4, "capro": 6, "capryl": 8, "pelargon": 9, "capr": 10, "laur": 12, "myrist": 14, "palmit": 16},
    **{"margar": 17, "stear": 18, "arachid": 20, "behen": 22, "lignocer": 24},
}
_REMARK = r"(?:\s*[(\[,].*)?"
_ALKANE = re.compile(rf"(?:n[ -]?)?([a-z]+?)an[eo]?{_REMARK}")  # decane, Decan, decano
_ESTER = re.compile(rf"methyl ?([a-z]+)ate{_REMARK}|([a-z]+)ic acid,? methyl ester{_REMARK}")


def carbons_in_name(name: str) -> int | None:
    """From C12, n-C12, C12H26, dodecane, C12:0 or methyl laurate. None for anything else."""
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode().strip()
    if formula := _FORMULA.search(plain):
        return int(formula[1]) if 1 <= int(formula[1]) <= MAX_CARBONS else None
    if ester := _ESTER.fullmatch(plain):
        acid = ester[1] or ester[2]
        return _STEMS.get(acid.removesuffix("ano")) if acid.endswith("ano") else _ACIDS.get(acid)
    alkane = _ALKANE.fullmatch(plain)
    stem = alkane[1].replace("k", "c") if alkane else ""
    return _STEMS.get(stem) or _STEMS.get(f"n{stem}")  # the n of nonane is no prefix
