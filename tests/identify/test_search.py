from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.identify import shortlist
from flexp2_cli.identify.match_factors import match_factors
from flexp2_cli.identify.retention import retention_indices
from flexp2_cli.identify.search import References, identify_spectra
from flexp2_cli.records.library import Ladder, Library
from flexp2_cli.records.settings import IdentifySettings
from flexp2_cli.simulate.spectra import invent_spectra

MZ = np.arange(35.0, 150)
ESTER = {41: 300, 43: 600, 60: 250, 61: 20, 88: 999, 101: 400}
ALKANES = Ladder(np.array([10, 11, 13]), np.array([5.0, 7.0, 10.0]))


def plain_match(unknown, entry, kind, reverse=False):
    """The documented formulas, ion by ion."""
    lowest = max(min(unknown), min(entry))
    ions = [(mz, unknown.get(mz, 0), entry.get(mz, 0)) for mz in sorted({*unknown, *entry}) if mz >= lowest]
    ions = [(mz, u, e) for mz, u, e in ions if max(u, e) > 1]
    shared = sum(u * e > 0 for _, u, e in ions)
    if not shared:
        return 0.0
    power = kind == "identity"
    a, b = np.sqrt([(mz**power * u, mz**power * e) for mz, u, e in ions if e or not reverse]).T
    cosine_squared = (a @ b) ** 2 / (a @ a) / (b @ b)
    ratios = [(mz, np.sqrt(u / u0 * e0 / e)) for (_, u0, e0), (mz, u, e) in pairwise(ions) if u0 * e0 * u * e]
    if kind == "similarity" or not ratios:
        return 1000 * cosine_squared
    agreement = np.average([min(r, 1 / r) for _, r in ratios], weights=[mz for mz, _ in ratios])
    return 1000 * (shared * cosine_squared + len(ratios) * agreement) / (shared + len(ratios))


def dense(spectrum):
    return np.array([spectrum.get(mz, 0) for mz in MZ], dtype=float)


def library_of(spectra, indices=None, source="a.msp"):
    ions = [ion for spectrum in spectra.values() for ion in sorted(spectrum.items())]
    mz, intensities = np.array(ions, dtype=np.uint16).T
    offsets = np.cumsum([0, *map(len, spectra.values())])
    blank = ("",) * len(spectra)
    indices = np.array(indices or [np.nan] * len(spectra))
    return Library(source, tuple(spectra), blank, blank, indices, offsets, mz, intensities)


def search(unknown, *libraries, alkanes=None, time=6.0, **settings):
    references = References(IdentifySettings(**settings), libraries, alkanes)
    return identify_spectra(MZ, dense(unknown)[:, None] / 7, np.array([time]), references)


SPECTRA = st.dictionaries(st.integers(40, 55), st.integers(1, 999) | st.just(1), min_size=1)


@given(SPECTRA, st.lists(SPECTRA, min_size=1, max_size=4))
@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("kind", ["identity", "similarity"])
def test_match_factors_follow_the_formulas(kind, reverse, unknown, entries):
    first = np.searchsorted(MZ, [max(min(unknown), min(entry)) for entry in entries])
    found = match_factors(MZ, dense(unknown), np.array([dense(entry) for entry in entries]), first, kind, reverse)
    assert found == pytest.approx([plain_match(unknown, entry, kind, reverse) for entry in entries])


def test_an_impurity_lowers_the_match_but_not_the_reverse_match():
    matches = search({**ESTER, 120: 500}, library_of({"ester": ESTER}))
    assert matches.hit_match[0] < 900
    assert matches.hit_reverse_match[0] == pytest.approx(1000)


def test_ions_outside_either_range_do_not_count_against_a_hit():
    wider = {29: 500, **ESTER, 200: 300}
    narrower = {mz: height for mz, height in ESTER.items() if mz > 50}
    assert search(ESTER, library_of({"wider": wider, "narrower": narrower})).hit_match == pytest.approx([1000, 1000])


def test_one_stray_ion_in_common_is_no_hit():
    assert search({**ESTER, 140: 5}, library_of({"heavy": {140: 999}})).hit_names == ()
    assert search({101: 999}, library_of({"light": {43: 999, 101: 20}})).hit_names == ()


def test_below_the_threshold_a_compound_stays_unknown_but_keeps_its_hits():
    library = library_of({"other": {41: 999, 55: 700, 88: 100}})
    assert (search(ESTER, library).names, search(ESTER, library).hit_names) == (("",), ("other",))
    assert search(ESTER, library, min_match=10).names == ("other",)


def test_hits_from_several_libraries_are_ranked_together():
    first = library_of({"far": {**ESTER, 70: 900}, "near": {**ESTER, 70: 30}})
    matches = search(ESTER, first, library_of({"same": ESTER}, source="b.msp"), hits=2)
    assert (matches.hit_names, matches.hit_libraries) == (("same", "near"), ("b.msp", "a.msp"))


def test_retention_indices_are_linear_between_alkanes_and_absent_outside():
    found = retention_indices(np.array([4.9, 5.0, 6.0, 7.75, 10.1]), ALKANES)
    np.testing.assert_allclose(found, [np.nan, 1000, 1050, 1150, np.nan])


def test_the_retention_window_drops_only_hits_known_to_be_far_off():
    library = library_of({"far": ESTER, "near": ESTER, "no index": ESTER}, [1200, 1060, np.nan])
    assert search(ESTER, library, alkanes=ALKANES, ri_window=20).hit_names == ("near", "no index")
    assert len(search(ESTER, library, alkanes=ALKANES, ri_window=20, time=30.0).hit_names) == 3


def test_a_search_in_blocks_with_a_shortlist_finds_the_best_of_all_entries(monkeypatch):
    monkeypatch.setattr(shortlist, "_BLOCK_CELLS", 70 * len(MZ))
    rng = np.random.default_rng(0)
    spectra = invent_spectra(rng, MZ, np.arange(300), 0)

    def sparse(spectrum):
        return {mz: height for mz, height in zip(MZ, np.rint(999 * spectrum / spectrum.max()), strict=True) if height}

    entries = {str(number): sparse(spectrum) for number, spectrum in enumerate(spectra.T)}
    unknowns = spectra[:, 69::70] * rng.lognormal(0, 0.4, (len(MZ), 4))
    references = References(IdentifySettings(hits=1), (library_of(entries),))
    matches = identify_spectra(MZ, unknowns, np.zeros(4), references, shortlist_length=20)
    assert matches.hit_names == ("69", "139", "209", "279")
    best = [max(plain_match(sparse(one), entry, "identity") for entry in entries.values()) for one in unknowns.T]
    assert matches.hit_match == pytest.approx(best)
